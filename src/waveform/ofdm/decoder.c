/*
 * The payload of an OFDM burst: channel estimate, equaliser, LLRs and codec.
 *
 * The first attempt knows only the training and the header. If its CRC fails, the decisions are
 * encoded again and serve as training for another: iterative, decision-directed channel estimation,
 * which frames that pass the first time pay nothing for. A retry also scales down the LLRs of cells
 * that an interferer hit. With q the nearest constellation point,
 *
 *   excess = mean over neighbouring bins of SINR * |z - q|^2;   SINR /= excess, if that is large
 *
 * With dense pilots there is one attempt.
 */
#include "waveform/ofdm/ofdm.h"

#include "coding/demapper.h"
#include "core/numeric.h"
#include "waveform/detail.h"
#include "waveform/ofdm/burst.h"
#include "waveform/ofdm/detail.h"
#include "waveform/ofdm/ht.h"
#include "waveform/ofdm/ht_rx.h"

#include <string.h>

/*
 * The snapshots for each antenna that the covariance averages, over time and then neighbouring
 * bins. Empirical: more steady the nulls, and fewer keep them deep in a selective channel. One
 * refit averages widely, for an interferer that hit only a symbol or two.
 */
enum { FIRST_SNAPSHOTS_PER_ANTENNA = 8, WIDE_REFIT = 1 };
static const int refit_snapshots_per_antenna[] = {24, 150, 24, 24};

/*
 * The payload symbols whose pilots refine the carrier offset before Alamouti's branches are trained
 * again. Empirical: more give a finer offset, and are demodulated twice.
 */
enum { SETTLING_SYMBOLS = 24 };

/*
 * A cell counts as hit from this excess on. In Gaussian noise alone, a mean of 7 bins passes it
 * about once in 10,000.
 */
static const float min_excess = 3;

/*
 * No frame is shorter than two strides. Another sender shows as a misfit that is high throughout,
 * or in two symbols running. The limits are empirical: lower ones search more frames in vain.
 */
enum { ALONE_STRIDE = 3 };
static const float max_alone_misfit = 1.6f, alone_sigmas = 6;

static const double min_stream_sinr = 1e-3; /* what a stream that is lost altogether reports */

typedef struct {
    const bl_format *plain, *format; /* the second is that of the frame in hand */
    bl_burst burst;
    double rate_hz;
    bool wants_blind, blind;
    bl_demodulator on_plain_grid, on_ht_grid, *demodulator; /* that of the frame in hand */
    bl_ht_rx ht;
    bl_dense dense; /* instead, if pilots are dense */
    bl_demapper demapper;
    bl_codec codec;
    bl_packet packet; /* these two are of the frame in hand */
    bl_codeword codeword;
    const bl_whitening *whitening;
    bl_own_weights own;
    bool reads_header; /* which is not for a combiner of the caller's */
} decoder;

void *bl_ofdm_decoder_create(bl_arena *arena, const void *format, const bl_rx_config *config)
{
    const bl_format *f = format;

    decoder *x = BL_NEW(arena, decoder, 1);
    if (!x)
        return NULL;
    *x = (decoder){
        .plain = f, .rate_hz = config->rate_hz, .wants_blind = config->cfo_tracker == BL_CFO_BLIND};
    bl_burst_init(&x->burst, arena, f);
    if (f->dense_pilots)
        bl_dense_init(&x->dense, arena, f, config, f->max_symbols);
    else
        bl_demodulator_init(&x->on_plain_grid, arena, f, config, f->max_symbols);
    if (f->is_802_11) {
        bl_demodulator_init(&x->on_ht_grid, arena, bl_ht_grid(f), config,
                            bl_ht_grid(f)->max_symbols);
        bl_ht_rx_init(&x->ht, arena);
    }
    bl_demapper_init(&x->demapper, arena, BL_MAX(f->max_branches, 1) * f->n_bins);
    bl_codec_init(&x->codec, arena, bl_format_max_block_bytes(f));
    return x;
}

static void revise_weights(void *object, bl_estimator *estimator)
{
    decoder *x = object;
    if (x->reads_header)
        return;
    const bl_whitened_bins bins = bl_ofdm_bins(x->demodulator, x->whitening);
    bl_own_weights_solve(&x->own, estimator, &bins, bl_ofdm_antenna_scale(x->demodulator));
}

void bl_ofdm_decoder_combine(void *object, bl_arena *arena, bl_own_combiner *combiner)
{
    decoder *x = object;
    bl_own_weights_init(&x->own, arena, combiner, x->on_plain_grid.m,
                        BL_MAX(x->on_plain_grid.n, x->on_ht_grid.n));
    x->on_plain_grid.equalizer.revise = x->on_ht_grid.equalizer.revise = revise_weights;
    x->on_plain_grid.equalizer.revise_context = x->on_ht_grid.equalizer.revise_context = x;
}

/*
 * How many times the expected noise each cell of a symbol met, judged by the distance of it and its
 * neighbours from the constellation. It is 1 unless a burst or a passing tone hit them.
 */
static void measure_excess(const decoder *x, const bl_mapper *mapper, int symbol, float *excess)
{
    static const float taps[] = {1 / 7.0f, 1 / 7.0f, 1 / 7.0f, 1 / 7.0f};
    const bl_demodulator *d = x->demodulator;
    float error[BL_MAX_MAPPED_BINS];
    bl_mapper_error(mapper, bl_demodulator_plane(d, d->symbols, symbol), error);
    d->kernels->scale_rows(error, error, bl_demodulator_sinr(d, symbol), 1, d->width);
    d->kernels->smooth(excess, error, taps, BL_COUNT(taps) - 1, 1, d->width);
    for (int k = 0; k < d->width; k++)
        excess[k] = excess[k] < min_excess ? 1 : excess[k];
}

static bool decode_block(decoder *x, const bl_packet *packet, bool erase_hits, uint8_t *data)
{
    const bl_format *f = x->format;
    const bl_demodulator *d = x->demodulator;
    const bl_mapper *mapper = &f->mappers[packet->mcs];
    bl_demapper_start(&x->demapper, mapper, bl_codec_llrs(&x->codec, &x->codeword));
    for (int s = d->n_known; s < d->n_symbols; s++) {
        const float *sinr = bl_demodulator_sinr(d, s);
        float row[BL_MAX_MAPPED_BINS];
        if (erase_hits) {
            measure_excess(x, mapper, s, row);
            for (int k = 0; k < d->width; k++)
                row[k] = sinr[k] / row[k];
        }
        bl_demapper_add(&x->demapper, bl_demodulator_plane(d, d->symbols, s),
                        erase_hits ? row : sinr);
    }
    bl_demapper_finish(&x->demapper);
    return bl_codec_decode(&x->codec, &x->codeword, data);
}

/* Decisions on cells that were hit follow the interferer, and would teach the array to pass it. */
static void feed_back_decisions(decoder *x, const bl_packet *packet)
{
    const bl_format *f = x->format;
    bl_demodulator *d = x->demodulator;
    const uint8_t *coded = bl_codec_reencode(&x->codec, &x->codeword);
    for (int s = d->n_known; s < d->n_symbols; s++) {
        float *plane = bl_demodulator_plane(d, d->sent, s), keep[BL_MAX_MAPPED_BINS];
        bl_format_map_payload(f, packet, coded, s, plane);
        measure_excess(x, &f->mappers[packet->mcs], s, keep);
        for (int k = 0; k < d->width; k++)
            keep[k] = keep[k] == 1 ? 1 : 1 - f->mappers[packet->mcs].data_mask[k];
        d->kernels->scale_rows(plane, plane, keep, 2, d->width);
        if (x->blind)
            d->kernels->scale_rows(plane, plane, f->data_mask, 2, d->width);
    }
}

/* False if the channel could not carry the code's rate even with a perfect code (Shannon). */
static bool within_capacity(const decoder *x, const bl_packet *packet)
{
    const bl_demodulator *d = x->demodulator;
    float n_bits = 0;
    for (int k = 0; k < d->width; k++)
        n_bits += log2f(1 + d->sinr[k]) * x->format->mappers[packet->mcs].data_mask[k];
    return n_bits > (float)x->format->mappers[packet->mcs].n_bits;
}

static bool retry(decoder *x, bl_frame *frame, uint8_t *data)
{
    const bl_packet *packet = &frame->packet;
    while (frame->n_retries < BL_COUNT(refit_snapshots_per_antenna)) {
        if (!within_capacity(x, packet) && (frame->n_retries || x->demodulator->estimator.white))
            break;
        const uint32_t before = x->codec.crc;
        feed_back_decisions(x, packet);
        bl_demodulator_refit(x->demodulator, refit_snapshots_per_antenna[frame->n_retries++]);
        if (decode_block(x, packet, true, data))
            return true;
        if (x->codec.crc == before && frame->n_retries > WIDE_REFIT)
            break;
    }
    return false;
}

/* 2^mean(log2(1 + SINR)) - 1 over the data cells of a row, once that is scaled to the measured
 * mean. */
static double effective_sinr_db(const bl_mapper *mapper, const float *sinr, double mean_db)
{
    enum { N_PER_LOG = 16 }; /* so many factors stay well within a double */
    const bl_kernels *kernels = bl_kernels_get();
    const double count = kernels->dot_rows(mapper->data_mask, mapper->data_mask, mapper->n_bins);
    const double scale = bl_from_db(mean_db) * count /
                         (kernels->dot_rows(sinr, mapper->data_mask, mapper->n_bins) + 1e-20);
    double n_bits = 0;
    for (int first = 0; first < mapper->n_bins; first += N_PER_LOG) {
        double product = 1;
        for (int k = first; k < first + N_PER_LOG; k++)
            product *= 1 + scale * sinr[k] * mapper->data_mask[k];
        n_bits += log2(product);
    }
    return bl_to_db(exp2(n_bits / count) - 1);
}

static void decode_dense(decoder *x, const bl_samples *samples, const bl_sync_estimate *sync,
                         bl_frame *frame, uint8_t *data)
{
    const bl_format *f = x->format;
    const bl_mapper *mapper = &f->mappers[frame->packet.mcs];
    const int first = bl_format_n_known(f), n_symbols = bl_format_n_symbols(f, &frame->packet);
    bl_dense *d = &x->dense;

    bl_dense_run(d, samples, sync, first, n_symbols);
    bl_demapper_start(&x->demapper, mapper, bl_codec_llrs(&x->codec, &x->codeword));
    for (int s = first; s < n_symbols; s++)
        bl_demapper_add(&x->demapper, bl_dense_plane(d, s), bl_dense_sinr(d, s));
    bl_demapper_finish(&x->demapper);
    frame->status = bl_codec_decode(&x->codec, &x->codeword, data) ? BL_FRAME_OK : BL_FRAME_BAD_CRC;
    frame->cfo_hz = d->cfo_cycles * x->rate_hz;
    frame->delay_samples = d->delay_samples;
    frame->clock_ppm = d->clock_error * 1e6;
    frame->sinr_db = bl_to_db(bl_dense_mean_sinr(d, n_symbols));
    frame->effective_sinr_db =
        effective_sinr_db(mapper, bl_dense_sinr(d, n_symbols - 1), frame->sinr_db);
    frame->antenna_sinr_db =
        bl_to_db(x->whitening ? bl_dense_true_antenna_sinr(d, x->whitening) : d->antenna_sinr);
    frame->bearings = d->equalizer.combiner.bearings;
}

/*
 * A drift between the halves of the training mixes the two branches' channels, and the training
 * cannot show it. The first of the payload's pilots do, so train again with their carrier offset.
 */
static void retrain_branches(bl_demodulator *d, const bl_packet *packet)
{
    bl_demodulator_run(
        d, BL_MIN(bl_format_n_symbols(d->format, packet), d->n_known + SETTLING_SYMBOLS));
    const bl_sync_estimate sync = bl_demodulator_sync(d);
    bl_demodulator_train(d, d->samples, &sync, d->n_known, FIRST_SNAPSHOTS_PER_ANTENNA);
}

static void report(const decoder *x, bl_frame *frame)
{
    const bl_format *f = x->format;
    const bl_demodulator *d = x->demodulator;
    const bl_sync_estimate sync = bl_demodulator_sync(d);
    const float slope = f->branches.count ? d->streams.slope : d->estimator.slope;
    const int n_streams = f->mode.n_streams;
    double sinrs[BL_MAX_STREAMS] = {0}, sum = 0;
    if (x->blind)
        sinrs[0] = bl_demodulator_blind_sinr(d, &f->mappers[frame->packet.mcs]);
    else
        bl_demodulator_stream_sinrs(d, sinrs);
    for (int i = 0; i < n_streams; i++) {
        frame->stream_sinr_db[i] = bl_to_db(fmax(sinrs[i], min_stream_sinr));
        sum += n_streams > 1 || x->own.combiner ? fmax(sinrs[i], min_stream_sinr) : sinrs[i];
    }
    frame->sinr_db = bl_to_db(sum / n_streams);
    frame->effective_sinr_db = effective_sinr_db(
        &f->mappers[frame->packet.mcs], bl_demodulator_sinr(d, d->n_symbols - 1), frame->sinr_db);
    if (n_streams > 1)
        frame->condition_db = bl_streams_condition_db(
            &d->streams, bl_demodulator_detector(d, d->n_symbols - 1), d->estimator.used);
    frame->cfo_hz = sync.cfo_cycles * x->rate_hz;
    frame->delay_samples = -(slope + d->tracker.points[0].slope) * f->n_fft;
    frame->clock_ppm = sync.clock_error * 1e6;
    frame->antenna_sinr_db = bl_to_db(x->whitening ? bl_ofdm_true_antenna_sinr(d, x->whitening)
                                                   : bl_demodulator_antenna_sinr(d, NULL));
    frame->bearings = d->equalizer.bearings;
}

static void take_format(decoder *x, const bl_format *f)
{
    x->demodulator = f->mode.ht ? &x->on_ht_grid : &x->on_plain_grid;
    x->format = x->demodulator->format = f;
}

static float *header_planes(const decoder *x)
{
    return bl_demodulator_plane(x->demodulator, x->demodulator->sent, x->format->n_training);
}

static void train(decoder *x, const bl_samples *samples, const bl_sync_estimate *sync)
{
    bl_demodulator_train(x->demodulator, samples, sync, bl_format_n_known(x->format),
                         FIRST_SNAPSHOTS_PER_ANTENNA);
}

/*
 * Looks behind an 802.11 header of 6 Mbit/s, and trains anew if 802.11n follows. Returns why to
 * skip the frame if its payload fails. It may also skip the frame at once.
 */
static bl_skip_reason follow_later_standard(decoder *x, bl_frame *frame)
{
    const bl_demodulator *legacy = x->demodulator;
    const bl_packet l_sig = frame->packet;
    bl_demodulator_run(x->demodulator, legacy->n_known + BL_HT_SIG_SYMBOLS);
    x->reads_header = false;
    if (!bl_ht_rx_read(&x->ht, legacy, legacy->n_known))
        return bl_ht_rx_guess(legacy, legacy->n_known);
    const bl_format *f = bl_ht_rx_open(&x->ht, &x->burst, x->plain, legacy->m, frame);
    if (f) {
        bl_sync_estimate sync = bl_demodulator_sync(legacy);
        sync.window = bl_ht_rx_window(f, sync.window);
        take_format(x, f);
        bl_ht_map_headers(f, &l_sig, x->ht.bytes, header_planes(x));
        train(x, legacy->samples, &sync);
    }
    return frame->skip_reason;
}

void bl_ofdm_decode(void *object, const bl_samples *samples, const bl_job *job, bl_frame *frame,
                    uint8_t *data)
{
    decoder *x = object;
    bl_packet *packet = &x->packet;
    *packet = frame->packet;
    take_format(x, bl_burst_format(&x->burst, x->plain, &frame->mode, packet->mcs, NULL));
    if (frame->mode.n_streams > samples->n_antennas) {
        frame->status = BL_FRAME_SKIPPED;
        frame->skip_reason = BL_SKIP_STREAMS;
        return;
    }
    bl_sync_estimate sync;
    memcpy(&sync, job->sync, sizeof sync);
    x->whitening = job->whitening;
    if (x->format->dense_pilots) {
        frame->packet.data = data;
        x->codeword = bl_format_codeword(x->format, packet);
        decode_dense(x, samples, &sync, frame, data);
        return;
    }

    bl_format_map_header(x->format, packet, header_planes(x));
    const bool may_be_later = x->reads_header =
        x->plain->is_802_11 && packet->mcs == BL_MCS_BPSK_1_2;
    train(x, samples, &sync);
    const bl_skip_reason later = may_be_later ? follow_later_standard(x, frame) : BL_SKIP_NONE;
    if (frame->status == BL_FRAME_SKIPPED)
        return;
    if (may_be_later && x->own.combiner && !x->format->mode.ht)
        train(x, samples, &sync);
    const bl_format *f = x->format;
    bl_demodulator *d = x->demodulator;
    *packet = frame->packet;
    x->codeword = bl_format_codeword(f, packet);
    x->blind = x->wants_blind && !f->branches.count;
    if (f->branches.count && !f->branches.first)
        retrain_branches(d, packet);
    if (x->blind)
        bl_demodulator_run_blind(d, bl_format_n_symbols(f, packet), &f->mappers[packet->mcs]);
    else
        bl_demodulator_run(d, bl_format_n_symbols(f, packet));
    if (decode_block(x, packet, false, data)) {
        frame->status = BL_FRAME_OK;
    } else if (later) {
        frame->status = BL_FRAME_SKIPPED;
        frame->skip_reason = later;
    } else {
        frame->status =
            !job->skips_retries && retry(x, frame, data) ? BL_FRAME_OK : BL_FRAME_BAD_CRC;
    }
    frame->packet.data = frame->status == BL_FRAME_SKIPPED ? NULL : data;
    report(x, frame);
}

/* A symbol's distance from the constellation, against what its SINR predicts. */
static float misfit(const decoder *x, const bl_mapper *mapper, int symbol)
{
    const bl_format *f = x->format;
    const bl_demodulator *d = x->demodulator;
    float error[BL_MAX_MAPPED_BINS];
    bl_mapper_error(mapper,
                    f->dense_pilots ? bl_dense_plane(&x->dense, symbol)
                                    : bl_demodulator_plane(d, d->symbols, symbol),
                    error);
    const float *sinr =
        f->dense_pilots ? bl_dense_sinr(&x->dense, symbol) : bl_demodulator_sinr(d, symbol);
    return bl_kernels_get()->dot_rows(error, sinr, mapper->n_bins) /
           (float)(f->mode.n_streams * (f->n_used - f->n_pilots));
}

uint64_t bl_ofdm_alone_until(void *object, const bl_job *job)
{
    const decoder *x = object;
    const bl_format *f = x->format;
    const bl_mapper *mapper = &f->mappers[x->packet.mcs];
    const int first = bl_format_n_known(f), n_symbols = bl_format_n_symbols(f, &x->packet);
    float sum = 0, worst = 0, count = 0, later = 0;
    for (int s = n_symbols - 1; s >= first; s -= ALONE_STRIDE, count++) {
        const float value = misfit(x, mapper, s);
        worst = BL_MAX(worst, count ? (value + later) / 2 : 0);
        sum += later = value;
    }
    const float mean = sum / count, spread = 1 / sqrtf(2.0f * (float)(f->n_used - f->n_pilots));
    const bool alone =
        count > 1 && mean < max_alone_misfit && worst < mean * (1 + alone_sigmas * spread);
    /* A preamble that begins in the last few symbols shows in too few of them. */
    return alone ? job->start +
                       (uint64_t)bl_format_symbol_at(f, bl_format_slot(f, n_symbols - ALONE_STRIDE))
                 : 0;
}

void bl_ofdm_describe(void *object, const bl_frame *frame, bl_frame_detail *detail)
{
    decoder *x = object;
    if (x->format->dense_pilots)
        bl_detail_of_dense(detail, &x->dense, bl_format_n_symbols(x->format, &frame->packet),
                           x->whitening);
    else
        bl_detail_of_ofdm(detail, x->demodulator, x->whitening);
    bl_detail_take_llrs(detail, &x->codec);
}
