/*
 * The OFDM transmitter: the preamble, then the header's and the payload's symbols, through the
 * codec, the mapper and the inverse FFT. A differential cell is X[s][k] = D[s][k] * X[s - 1][k].
 * Symbols overlap by a raised cosine w of n_edge samples, as IEEE 802.11a suggests:
 *
 *   x[i] = w[i] * next[i] + (1 - w[i]) * (the cyclic continuation of the last)[i]
 */
#include "waveform/ofdm/ofdm.h"

#include "core/error.h"
#include "core/numeric.h"
#include "waveform/ofdm/ampdu.h"
#include "waveform/ofdm/burst.h"
#include "waveform/ofdm/ht.h"
#include "waveform/ofdm/synthesis.h"

#include <string.h>

typedef struct {
    const bl_format *plain, *format; /* the second is the frame's own */
    bl_mode mode;
    bl_burst burst;
    bl_synthesis synthesis;
    bl_codec codec;
    float *planes, *product;
    uint8_t *aggregate;
    bl_cf32 *frame;
} modulator;

void *bl_ofdm_modulator_create(bl_arena *arena, const void *format)
{
    const bl_format *f = format;
    modulator *m = BL_NEW(arena, modulator, 1);
    if (!m)
        return NULL;
    const int n_branches = BL_MAX(f->max_branches, 1);
    *m = (modulator){
        .plain = f,
        .aggregate = BL_NEW(arena, uint8_t, f->max_aggregate_bytes),
        .product = BL_NEW(arena, float, BL_MAX_STREAMS * 2 * f->n_bins),
        .planes = BL_NEW(arena, float, (f->n_header + 4 * BL_MAX_STREAMS) * 2 * f->n_bins),
        .frame =
            BL_NEW(arena, bl_cf32,
                   (size_t)n_branches * (bl_format_length(f, f->max_symbols) + 2 * f->n_prefix))};
    bl_burst_init(&m->burst, arena, f);
    bl_codec_init_encoder(&m->codec, arena, bl_format_max_block_bytes(f));
    bl_synthesis_init(&m->synthesis, arena, f);
    return m;
}

int bl_ofdm_set_mode(void *object, const bl_mode *mode, bl_error *error)
{
    modulator *m = object;
    const bl_format *f = bl_burst_format(&m->burst, m->plain, mode, BL_MCS_BPSK_1_2, error);
    if (!f)
        return 0;
    m->mode = *mode;
    /* The last mode may have had a wider grid. */
    memset(m->synthesis.bins, 0, f->n_fft * sizeof *m->synthesis.bins);
    return f->branches.first ? f->branches.count : 1;
}

bool bl_ofdm_check_packets(void *object, const bl_packet *packets, int n_packets, int n_edge,
                           bl_error *error)
{
    modulator *m = object;
    if (!m->mode.ht)
        return true;
    const bl_format *f = bl_burst_format(&m->burst, m->plain, &m->mode, packets->mcs, error);
    if (f && n_edge > f->branches.payload_prefix)
        return bl_fail(error, "an edge of %d samples does not fit the guard of %d", n_edge,
                       f->branches.payload_prefix);
    return f && bl_ht_check_packets(f, packets, n_packets, error);
}

static const uint8_t *encode(modulator *m, const bl_packet *packet)
{
    const bl_codeword codeword = bl_format_codeword(m->format, packet);
    return bl_codec_encode(&m->codec, &codeword, packet->data);
}

/* Sends a symbol of the header or payload, and any symbol of pilots after it. */
static void send(modulator *m, float *plane, int symbol, int n_symbols, float gain)
{
    const bl_format *f = m->format;
    const int slot = bl_format_slot(f, symbol), n = f->n_bins;
    if (f->differential) {
        if (symbol > f->n_training && bl_format_slot(f, symbol - 1) == slot - 1)
            for (int k = 0; k < n; k++) {
                const bl_cf32 cell =
                    CMPLXF(plane[k], plane[n + k]) * CMPLXF(m->product[k], m->product[n + k]);
                plane[k] = crealf(cell);
                plane[n + k] = cimagf(cell);
            }
        memcpy(m->product, plane, 2 * n * sizeof *plane);
    }
    bl_format_synthesise(f, &m->synthesis, plane, slot, gain, m->frame);
    if (bl_format_pilots_follow(f, symbol, n_symbols))
        bl_format_synthesise(f, &m->synthesis, bl_format_pilot_plane(f, slot + 1), slot + 1, gain,
                             m->frame);
}

/* Each part fades out along its own cyclic continuation while the next fades in. */
static void shape_edges(const bl_format *f, bl_cf32 *frame, int n_slots, int n_edge)
{
    float rise[BL_MAX_FFT / 2];
    for (int i = 0; i < n_edge; i++)
        rise[i] = bl_edge(i, n_edge);
    memset(frame + bl_format_n_samples(f, n_slots), 0, n_edge * sizeof *frame);
    for (int s = n_slots; s >= 0 && n_edge; s--) {
        bl_cf32 *edge = frame + (s ? bl_format_n_samples(f, s) : f->n_stf);
        const bl_cf32 *continuation = edge - (s ? f->n_fft : f->preamble.period);
        for (int i = 0; i < n_edge; i++)
            edge[i] = rise[i] * edge[i] + (1 - rise[i]) * continuation[i];
    }
    if (f->branches.first &&
        f->branches.training_at > bl_format_n_samples(f, f->branches.first) + f->n_prefix) {
        bl_cf32 *edge = frame + f->branches.training_at - f->n_prefix;
        for (int i = 0; i < n_edge; i++)
            edge[i] = rise[i] * edge[i] + (1 - rise[i]) * edge[i - f->preamble.period];
    }
    for (int i = 0; i < n_edge; i++)
        frame[i] *= rise[i];
}

static bl_cf32 *modulate_plain(modulator *m, const bl_packet *packet, int n_edge, size_t *n_samples)
{
    const bl_format *f = m->format;
    const float gain = (float)sqrt(bl_from_db(BL_TX_LEVEL_DBFS));
    const int n_symbols = bl_format_n_symbols(f, packet);
    const int n_preamble = bl_format_n_samples(f, f->n_training);
    for (int i = 0; i < n_preamble; i++)
        m->frame[i] = f->preamble.samples[i] * gain;

    bl_format_map_header(f, packet, m->planes);
    for (int s = 0; s < f->n_header; s++)
        send(m, m->planes + s * 2 * f->n_bins, f->n_training + s, n_symbols, gain);
    const uint8_t *coded = encode(m, packet);
    for (int s = bl_format_n_known(f); s < n_symbols; s++) {
        bl_format_map_payload(f, packet, coded, s, m->planes);
        send(m, m->planes, s, n_symbols, gain);
    }
    shape_edges(f, m->frame, bl_format_n_slots(f, n_symbols), n_edge);
    *n_samples = (size_t)bl_format_length(f, n_symbols) + n_edge;
    return m->frame;
}

/* Where the branches of a frame go. */
typedef struct {
    bl_cf32 *frames[BL_MAX_STREAMS];
    float gain;
} outputs;

static void send_shifted(modulator *m, const float *plane, int symbol, int shift, float gain,
                         bl_cf32 *frame)
{
    const bl_format *f = m->format;
    const float slope = -(float)shift / (float)f->n_fft;
    float shifted[2 * BL_MAX_FFT];
    if (shift)
        bl_kernels_get()->turn(shifted, plane, slope * (float)f->first_bin, slope, 1, f->n_bins);
    bl_format_synthesise(f, &m->synthesis, shift ? shifted : plane, symbol, gain, frame);
}

static void send_stf(const bl_format *f, int n_samples, int shift, float gain, bl_cf32 *out)
{
    for (int i = 0; i < n_samples; i++)
        out[i] = f->preamble.samples[bl_wrap(i - shift, f->preamble.period)] * gain;
}

/* A symbol of the training or the header. All antennas may still send the same. */
static void send_known(modulator *m, const outputs *out, const float *planes, int symbol, int first)
{
    const bl_format *f = m->format;
    const bl_branches *b = &f->branches;
    const float common_gain =
        out->gain * (b->n_common_used ? sqrtf((float)f->n_used / (float)b->n_common_used) : 1);
    if (!b->first)
        bl_format_map_branches(f, symbol,
                               planes + (bl_format_pair_start(f, symbol) - first) * 2 * f->n_bins,
                               m->product);
    for (int i = 0; i < b->count; i++)
        send_shifted(m,
                     b->first ? planes + (symbol - first) * 2 * f->n_bins
                              : m->product + i * 2 * f->n_bins,
                     symbol, b->common_shifts[i], common_gain, out->frames[i]);
}

static void send_branched(modulator *m, const outputs *out, int symbol)
{
    const bl_format *f = m->format;
    bl_format_map_branches(f, symbol, m->planes, m->product);
    for (int i = 0; i < f->branches.count; i++)
        send_shifted(m, m->product + i * 2 * f->n_bins, symbol, f->branches.shifts[i], out->gain,
                     out->frames[i]);
}

static bl_cf32 *modulate_branches(modulator *m, const bl_packet *packet, int n_edge,
                                  size_t *n_samples)
{
    const bl_format *f = m->format;
    const bl_branches *b = &f->branches;
    const int n_symbols = bl_format_n_symbols(f, packet), header_end = f->n_training + f->n_header;
    const int n_own = bl_format_length(f, n_symbols) + n_edge, n_lag = bl_format_max_lag(f);
    outputs out = {.gain = (float)sqrt(bl_from_db(BL_TX_LEVEL_DBFS) / b->count)};
    const int count = b->count;
    for (int i = 0; i < count; i++) {
        bl_cf32 *frame = m->frame + (size_t)i * (n_own + n_lag);
        memset(frame, 0, n_lag * sizeof *frame);
        memset(frame + n_own, 0, n_lag * sizeof *frame);
        out.frames[i] = frame + b->lags[i];
        send_stf(f, f->n_stf, b->common_shifts[i], out.gain, out.frames[i]);
        const int gap_at = bl_format_n_samples(f, header_end);
        if (b->first)
            send_stf(f, b->training_at - f->n_prefix - gap_at, b->shifts[i], out.gain,
                     out.frames[i] + gap_at);
    }
    for (int s = 0; s < f->n_training; s++)
        send_known(m, &out, f->training, s, 0);
    bl_format_map_header(f, packet, m->planes);
    for (int s = f->n_training; s < header_end; s++)
        send_known(m, &out, m->planes, s, f->n_training);
    const uint8_t *coded = encode(m, packet);
    for (int s = header_end; s < n_symbols; s++) {
        const bool is_due = s >= bl_format_n_known(f) && bl_format_pair_start(f, s) == s;
        for (int i = 0; is_due && i < bl_format_whole(f, 1); i++)
            bl_format_map_payload(f, packet, coded, s + i, m->planes + i * 2 * bl_format_width(f));
        send_branched(m, &out, s);
    }
    for (int i = 0; i < count; i++)
        shape_edges(f, out.frames[i], n_symbols, n_edge);
    *n_samples = (size_t)n_own + n_lag;
    return m->frame;
}

bl_cf32 *bl_ofdm_modulate(void *object, const bl_packet *packets, int n_packets, int n_edge,
                          size_t *n_samples)
{
    modulator *m = object;
    bl_packet packet = *packets;
    if (m->mode.aggregated) {
        bl_ampdu_build(packets, n_packets, m->aggregate);
        packet.data = m->aggregate;
        packet.n_bytes = bl_ampdu_n_bytes(packets, n_packets) - BL_CRC32_BYTES;
    }
    m->format = bl_burst_format(&m->burst, m->plain, &m->mode, packet.mcs, NULL);
    return (m->format->branches.count ? modulate_branches : modulate_plain)(m, &packet, n_edge,
                                                                            n_samples);
}
