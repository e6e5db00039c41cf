/* Fine synchronisation, and the header's decoder. header_rx.h has the steps. */
#include "waveform/ofdm/header_rx.h"

#include "coding/codes.h"
#include "core/numeric.h"
#include "dsp/cfar.h"

#include <stdlib.h>

/*
 * Until the training has shown otherwise, the FFT window is placed as for an interferer 20 dB up.
 * Empirical: a longer taper than needed costs only room for echoes.
 */
static const float assumed_interference = 100, whitened_interference = 1;

/*
 * The carrier offset is estimated again until it moves by less than this, which leaves
 * inter-carrier interference at (pi * 0.04)^2 / 3, or -23 dB. The cap on rounds is empirical.
 */
static const double settled_subcarriers = 0.04;
enum { MAX_CFO_ROUNDS = 3 };

/*
 * An 802.11 header must reach these. The first is the mean of SINR / (1 + SINR), which a flat -3.7
 * dB gives. The second is the weighted mean of I^2 - Q^2: 1 for BPSK, and 0 for noise or QAM. Both
 * are empirical: higher ones reject more false headers, and more weak true ones.
 */
static const float min_band_share = 0.3f, min_along_i = 0.4f;

/*
 * The CFAR threshold for an echo in the channel estimate. Empirical: a false echo shortens the
 * taper, and a missed one causes inter-symbol interference.
 */
static const float echo_cfar_sigmas = 3.5f;

/*
 * An echo must also pass the artefacts of the strongest path. The Hann taper's side lobes lie 31 dB
 * down. An unused DC bin spreads a floor of 4 / n_used^2, and this stays 6 dB above it.
 */
static const float side_lobe_share = 1e-3f, dc_floor_factor = 16;

/* Ways to train for the header, in the order tried. The counts are empirical. */
static const struct {
    int snapshots_per_antenna;
    bool over_header; /* its unknown cells count as interference */
} attempts[] = {
    {6, false},
    {10, true},  /* for an interferer that switches on after the training */
    {3, false},  /* deeper nulls */
    {14, false}, /* steadier ones */
};

void bl_ofdm_header_rx_init(bl_ofdm_header_rx *x, bl_arena *arena, const bl_format *f,
                            const bl_rx_config *config)
{
    const bl_preamble *p = &f->preamble;
    *x = (bl_ofdm_header_rx){.format = f,
                             .llr = BL_NEW(arena, int8_t, BL_MAX_HEADER_CODED + BL_FEC_SPARE_LLRS),
                             .taper = BL_NEW(arena, float, 2 * f->n_bins),
                             .power = BL_NEW(arena, float, f->n_fft),
                             .delay_profile = BL_NEW(arena, float, 2 * p->max_delay + 1)};
    bl_correlator_init(&x->correlator, arena, config->n_antennas, f->n_fft);
    bl_window_planner_init(&x->planner, arena, f->n_fft, f->n_prefix, p->max_delay);
    /* Beams would only add work to a header on a channel that holds still. */
    const bl_rx_config no_beams = {.n_antennas = config->n_antennas};
    bl_demodulator_init(&x->demodulator, arena, f,
                        bl_combiner_needs_geometry(config->combiner) ? &no_beams : config,
                        bl_format_n_known(f));
    if (f->dense_pilots)
        bl_dense_init(&x->dense, arena, f, config, bl_format_n_known(f));
    if (f->is_802_11) {
        bl_demodulator_init(&x->greenfield, arena, f, &no_beams, f->n_training + BL_HT_SIG_SYMBOLS);
        bl_ht_rx_init(&x->ht, arena);
    }
    x->fec_decoder = bl_fec_of(BL_HEADER_FEC)->decoder_create(arena, f->n_header_bits);
    if (arena->failed)
        return;
    for (int s = f->n_training; s < bl_format_n_known(f); s++)
        bl_format_add_pilots(f, s, bl_demodulator_plane(&x->demodulator, x->demodulator.sent, s));
    for (int bin = 0; bin < f->n_span; bin++)
        x->taper[bin] = bl_edge(BL_MIN(bin, f->n_span - 1 - bin), f->n_span / 2);
}

static bl_header_status decode_header(bl_ofdm_header_rx *x, bl_packet *packet)
{
    const bl_format *f = x->format;
    const bl_demodulator *d = &x->demodulator;
    const bl_mapper *mapper = &f->header_mapper;
    const bl_fec_block block = bl_format_header_block(f);
    const int n_coded = 2 * block.n_room_bits;
    int sums[BL_MAX_HEADER_CODED] = {0};
    for (int s = f->n_training, n = mapper->n_coded; s < bl_format_n_known(f); s++) {
        int8_t llr[BL_MAX_FFT];
        if (f->dense_pilots)
            bl_mapper_demap(mapper, d->kernels, bl_dense_plane(&x->dense, s),
                            bl_dense_sinr(&x->dense, s), llr);
        else
            bl_mapper_demap(mapper, d->kernels, bl_demodulator_plane(d, d->symbols, s),
                            bl_demodulator_sinr(d, s), llr);
        for (int first = 0, run = 0; first < n; first += run) {
            const int at = (s - f->n_training) * n + first, to = at % n_coded;
            run = BL_MIN(n - first, n_coded - to);
            for (int i = 0; i < run; i++)
                sums[to + i] += f->header_scrambler[at + i] ? -llr[first + i] : llr[first + i];
        }
    }
    for (int i = 0; i < n_coded; i++)
        x->llr[i] = (int8_t)BL_CLAMP(sums[i], -BL_MAX_LLR, BL_MAX_LLR);
    uint8_t header[BL_MAX_HEADER_BYTES] = {0};
    bl_fec_of(BL_HEADER_FEC)->decode(x->fec_decoder, &block, x->llr, header);
    x->mode = f->mode;
    return f->read_header(f, header, packet, &x->mode);
}

static void demodulate(bl_ofdm_header_rx *x, const bl_samples *samples,
                       const bl_sync_estimate *sync, int attempt)
{
    const bl_format *f = x->format;
    bl_demodulator_train(&x->demodulator, samples, sync,
                         attempts[attempt].over_header ? bl_format_n_known(f) : f->n_training,
                         attempts[attempt].snapshots_per_antenna);
    bl_demodulator_run(&x->demodulator, bl_format_n_known(f));
}

/*
 * One parity bit is all that guards an 802.11 header, and its timing fields are the samples that
 * triggered. So also ask that the signal fills the band, and that the header lies along I;
 * or with an axis of -1, along Q.
 */
static bool looks_like_a_header(const bl_demodulator *d, float axis)
{
    const float *z = bl_demodulator_plane(d, d->symbols, d->format->n_training);
    float share = 0, along_i = 0;
    for (int k = 0; k < d->n; k++) {
        const float weight = d->sinr[k] / (1 + d->sinr[k]);
        share += weight;
        along_i += weight * (z[k] * z[k] - z[d->n + k] * z[d->n + k]);
    }
    return share > min_band_share * (float)d->format->n_used &&
           axis * along_i > min_along_i * share;
}

/* An offset that is far off blurs the training that should correct it, so go round again. */
bool bl_ofdm_header_rx_sync(bl_ofdm_header_rx *x, const bl_samples *samples,
                            const bl_arrival *arrival, bl_sync_estimate *sync)
{
    const bl_format *f = x->format;
    const bl_demodulator *d = &x->demodulator;
    *sync = (bl_sync_estimate){
        .start = arrival->start,
        .cfo_cycles = arrival->cfo_cycles,
        .window = bl_window_plan(&x->planner, arrival->delay_profile,
                                 x->whitened ? whitened_interference : assumed_interference)};
    for (int round = 0; round < MAX_CFO_ROUNDS; round++) {
        if (f->dense_pilots)
            bl_dense_run(&x->dense, samples, sync, f->n_training, bl_format_n_known(f));
        else
            demodulate(x, samples, sync, 0);
        const double error_cycles =
            f->dense_pilots ? x->dense.cfo_cycles - sync->cfo_cycles : d->tracker.cfo_cycles;
        sync->cfo_cycles += error_cycles;
        if (fabs(error_cycles) * f->n_fft < settled_subcarriers)
            break;
    }
    return !f->is_802_11 || looks_like_a_header(d, 1);
}

bool bl_ofdm_header_rx_is_greenfield(bl_ofdm_header_rx *x, const bl_samples *samples,
                                     const bl_sync_estimate *sync)
{
    const int first = x->format->n_training;
    if (!looks_like_a_header(&x->demodulator, -1))
        return false;
    bl_demodulator_train(&x->greenfield, samples, sync, first, attempts->snapshots_per_antenna);
    bl_demodulator_run(&x->greenfield, first + BL_HT_SIG_SYMBOLS);
    return bl_ht_rx_read(&x->ht, &x->greenfield, first);
}

bl_header_status bl_ofdm_header_rx_read(bl_ofdm_header_rx *x, const bl_samples *samples,
                                        const bl_sync_estimate *sync, bl_packet *packet)
{
    bl_header_status status = decode_header(x, packet);
    if (x->format->dense_pilots)
        return status;
    const bool white = x->demodulator.estimator.white;
    for (int attempt = 1; attempt < BL_COUNT(attempts) && status == BL_HEADER_DAMAGED; attempt++) {
        if (attempts[attempt].over_header ? x->format->is_802_11 : white)
            continue;
        demodulate(x, samples, sync, attempt);
        status = decode_header(x, packet);
    }
    return status;
}

/*
 * The whitened profile of acquisition misses weak echoes. Where the signal is not buried, the
 * training shows them, and how little interference there is to fold away.
 */
static bl_window refine_window(bl_ofdm_header_rx *x, bl_window window)
{
    const bl_format *f = x->format;
    const bl_estimator *e = &x->demodulator.estimator;
    const int n = f->n_bins, max_delay = f->preamble.max_delay;
    float noise = 0;
    for (int a = 0; a < e->m; a++)
        noise += e->noise[a];
    const float *ls_channels =
        f->branches.count ? x->demodulator.streams.ls_channels : e->ls_channel;
    const int n_branches = BL_MAX(f->branches.count, 1), size = 2 * e->m * n;
    const float raw_noise = (float)n_branches * noise / (float)f->n_training;
    float signal = -raw_noise;
    for (int b = 0; b < n_branches; b++)
        signal +=
            e->kernels->dot_rows(ls_channels + b * size, ls_channels + b * size, size) / e->n_used;
    if (!(signal > noise))
        return window;

    for (int b = 0; b < n_branches; b++) {
        bl_correlate(&x->correlator, ls_channels + b * size, &(bl_tones){x->taper, n, n, 0, 1},
                     e->m);
        e->kernels->scale_add(x->power, x->correlator.power, 1, b ? x->power : NULL, f->n_fft);
    }
    const float peak = e->kernels->sliding_sum(x->correlator.power, x->power, 1, f->n_fft);
    const float noise_floor = raw_noise * e->kernels->dot_rows(x->taper, x->taper, n);
    const float artefacts =
        peak * BL_MAX(side_lobe_share, dc_floor_factor / (e->n_used * e->n_used));
    const float threshold = BL_MAX(noise_floor * bl_cfar_factor(1, echo_cfar_sigmas), artefacts);
    for (int delay = -max_delay; delay <= max_delay; delay++) {
        const float power = x->power[bl_correlator_index(&x->correlator, delay)];
        x->delay_profile[max_delay + delay] =
            power > threshold && 2 * abs(delay) < f->n_fft ? power : 0;
    }
    return bl_window_plan(&x->planner, x->delay_profile, noise / signal);
}

void bl_ofdm_header_rx_refine(bl_ofdm_header_rx *x, const bl_samples *samples,
                              bl_sync_estimate *sync)
{
    if (!x->format->dense_pilots) {
        *sync = bl_demodulator_sync(&x->demodulator);
        sync->window = refine_window(x, sync->window);
    } else if (x->dense.antenna_sinr > 1) {
        bl_demodulator_least_squares(&x->demodulator, samples, sync);
        sync->window = refine_window(x, sync->window);
    }
}
