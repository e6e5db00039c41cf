/* The MC DS-CDMA receiver, block by block. receiver.h has the steps. */
#include "waveform/cdma/ds/receiver.h"

#include "core/numeric.h"
#include "dsp/periodogram.h"
#include "dsp/whiten.h"
#include "multiuser/ds_detector.h"
#include "waveform/cdma/ds/format.h"
#include "waveform/cdma/ds/front.h"
#include "waveform/cdma/ds/joint.h"

#include <string.h>

/* Snapshots for the whitener, spread over the block. Empirical: they give each covariance to 3%. */
enum { WHITENING_CHIPS = 1024 };

/*
 * Against an antenna's mean power. Empirical: the whitener brings a jammer down by up to 40 dB, and
 * raises a silent antenna by no more.
 */
static const float whitener_loading = 1e-4f;

/*
 * Whitening is skipped if each antenna has this share of the mean power to itself. Empirical: it
 * could then gain about 3 dB at most, and costs a pass over the chips.
 */
static const float white_enough = 0.5f;

typedef struct {
    bl_cdma_receiver cdma;
    const bl_ds_format *format;
    bl_ds_front front;
    bl_ds_detector detector;
    bl_periodogram periodogram;
    bl_cf32 *chips, *across, *z, *work;
    /* If this gives the symbols, there is no front end, and the detector only sets the blocks'
     * lengths. */
    bl_ds_joint *joint;
} bl_ds_receiver;

/* Returns the most symbols in a block. */
static int init_symbols(bl_ds_receiver *r, bl_arena *arena, int max_symbols)
{
    const int n_held = BL_MIN(r->detector.n_overlap + r->detector.n_new, max_symbols);
    bl_cdma_symbols_init(&r->cdma.symbols, arena, &r->format->cdma.frame, max_symbols);
    bl_periodogram_init(&r->periodogram, arena, n_held);
    r->z = BL_NEW(arena, bl_cf32, (size_t)r->format->spreading.n_streams * max_symbols);
    r->work = BL_NEW(arena, bl_cf32, 2 * n_held);
    return n_held;
}

static void init(bl_ds_receiver *r, bl_arena *arena, const bl_ds_format *f,
                 const bl_rx_config *config, int max_symbols)
{
    const bl_spreading *s = &f->spreading;
    const int m = config->n_antennas, user = BL_MAX(config->user, 0);
    *r = (bl_ds_receiver){.format = f};
    bl_ds_front_init(&r->front, arena, f, m, user);
    bl_ds_detector_init(&r->detector, arena, s, &config->multiuser, m, user, max_symbols);
    r->detector.isr.pic.cfo_range = bl_ds_cfo_range(f, config);
    const int n_held = init_symbols(r, arena, max_symbols);
    r->chips = BL_NEW(arena, bl_cf32, (n_held + 2 * BL_PIC_MARGIN) * s->n_chips * m * s->n_bands);
    r->across = BL_NEW(arena, bl_cf32, WHITENING_CHIPS * m);
}

/* Corrects the residual CFO that the known symbols still show, and returns it. */
static double correct_cfo(bl_ds_receiver *r, const bl_block *block)
{
    const int n_streams = r->format->spreading.n_streams, stride = r->cdma.symbols.stride,
              n = block->n_symbols;
    bl_periodogram_clear(&r->periodogram);
    for (int u = 0; u < n_streams; u++)
        bl_periodogram_add(&r->periodogram, r->z + u * stride, 1, block->known + u * stride, n);
    const double turns = bl_periodogram_peak(&r->periodogram, 0, 1.0 / n, NULL);
    for (int u = 0; u < n_streams; u++)
        bl_shift_frequency(r->z + u * stride, -turns, n);
    return turns;
}

/* Rejection and the subspace methods take all that is no user to be white, which a jammer is not.
 */
static void whiten_antennas(bl_ds_receiver *r, int n_chips)
{
    const int m = r->front.m, n_bands = r->format->spreading.n_bands;
    bl_spatial_whitener whitener;
    for (int band = 0; band < n_bands; band++) {
        const int n_sampled = BL_MIN(n_chips, WHITENING_CHIPS), step = n_chips / n_sampled;
        for (int i = 0; i < n_sampled * m; i++)
            r->across[i] = r->chips[(i / m * step * m + i % m) * n_bands + band];
        const float mean =
            bl_whiten_estimate_snapshots(&whitener, r->across, m, n_sampled) / (float)m;
        bl_whiten_factor(&whitener, whitener_loading * mean);
        if (!(bl_whiten_least_power(&whitener) > white_enough * mean))
            bl_whiten_strided(&whitener, r->chips + band, n_bands, n_chips);
    }
}

/* Stores the block's symbols from `from` on, and decides all. Returns their mean SINR. */
static double take_symbols(bl_ds_receiver *r, bl_block block, int begin, int from)
{
    const bl_spreading *s = &r->format->spreading;
    const int to = begin + block.n_symbols, stride = r->cdma.symbols.stride;
    double mean_sinr = 0;
    for (int u = 0, at = 0; u < s->n_streams; u++, at += stride, block.known += stride) {
        float sinr[BL_MAX_BLOCK_SYMBOLS];
        mean_sinr +=
            bl_block_correct_gain_phase(&block, r->z + at, sinr, r->work) / (float)s->n_streams;
        /* One symbol more, which a differential one may refer to. */
        memcpy(r->cdma.symbols.received + at + from - 1, r->z + at + from - 1 - begin,
               (to - from + 1) * sizeof *r->z);
        memcpy(r->cdma.symbols.sinr + at + from, sinr + from - begin, (to - from) * sizeof *sinr);
        bl_block_decide(&block, r->z + at, r->cdma.symbols.sent + at + begin);
    }
    return mean_sinr;
}

static void run_joint_block(bl_ds_receiver *r, const bl_samples *samples, int begin, int from,
                            int to, int bits_per_symbol)
{
    const bl_cdma_format *f = &r->format->cdma;
    const bl_cdma_sync at = bl_cdma_track_at(&r->cdma.track, f, begin);
    const bl_block block = {NULL, r->cdma.symbols.sent + begin, to - begin, bits_per_symbol, true};
    const bl_joint_channel channel = bl_ds_joint_read(r->joint, samples, r->detector.user, &at,
                                                      to - begin, r->z, r->cdma.symbols.stride);
    const double turns = correct_cfo(r, &block), sinr = take_symbols(r, block, begin, from);
    bl_cdma_track_block(&r->cdma.track, f, (begin + to) / 2.0, channel.late_samples, turns, sinr,
                        channel.antenna_sinr);
}

static void run_block(bl_ds_receiver *r, const bl_samples *samples, int begin, int from, int to,
                      int bits_per_symbol)
{
    const bl_cdma_format *f = &r->format->cdma;
    const bl_spreading *s = &r->format->spreading;
    const int n = to - begin, stride = r->cdma.symbols.stride;
    const bl_cdma_sync early = bl_cdma_track_at(&r->cdma.track, f, begin - BL_PIC_MARGIN);
    const bl_cdma_level level = bl_cdma_measure_level(samples, early.start, n * f->n_symbol);
    bl_ds_front_extract(&r->front, samples, &early, &level, n + 2 * BL_PIC_MARGIN, r->chips);
    if (r->front.m > 1 && (r->detector.isr.pic.users || r->detector.group))
        whiten_antennas(r, (n + 2 * BL_PIC_MARGIN) * s->n_chips);
    bl_block block = {r->chips + BL_PIC_MARGIN * s->n_chips * r->front.m * s->n_bands,
                      r->cdma.symbols.sent + begin, n, bits_per_symbol, true};
    r->detector.isr.pic.cfo_centre = -early.cfo_cycles * f->n_symbol;
    double turns = bl_ds_detect(&r->detector, &block, stride, r->z);
    turns += correct_cfo(r, &block);
    const double mean_sinr = take_symbols(r, block, begin, from);
    int strongest = 0;
    const int timed_from = r->cdma.short_blocks ? begin : from;
    const bl_cdma_sync at = bl_cdma_track_at(&r->cdma.track, f, timed_from);
    const double late_samples =
        bl_ds_front_delay(&r->front, samples, &at, &level, r->cdma.symbols.sent + timed_from,
                          stride, to - timed_from, &strongest);
    bl_cdma_track_block(&r->cdma.track, f, (timed_from + to) / 2.0, late_samples, turns, mean_sinr,
                        r->detector.antenna_sinr);
}

static void run(bl_cdma_receiver *receiver, const bl_samples *samples, const bl_cdma_sync *sync,
                int n_branches, int first, int end, int bits_per_symbol)
{
    bl_ds_receiver *r = (bl_ds_receiver *)receiver;
    (void)n_branches;
    const bl_cdma_format *f = &r->format->cdma;
    const bool is_short = receiver->short_blocks;
    const int n_blocks =
        bl_ceil_div(end - first, is_short ? r->detector.n_short_new : r->detector.n_new);
    const int n_overlap = is_short ? r->detector.n_short_overlap : r->detector.n_overlap;
    /* Substreams share the chirp, so it cannot train a detector to part them. */
    const int earliest = f->frame.n_streams > 1 ? 2 * f->frame.window : 0;
    r->cdma.track = bl_cdma_track_start(f, sync, end, is_short);
    bl_pic_forget(&r->detector.isr.pic);
    for (int b = 0, from = first, to = 0; b < n_blocks; b++, from = to) {
        to = first + (end - first) * (b + 1) / n_blocks;
        const int begin = BL_MAX(from - n_overlap, earliest);
        r->detector.is_short = is_short;
        r->detector.n_seen = b ? from - begin : 0;
        (r->joint ? run_joint_block : run_block)(r, samples, begin, from, to, bits_per_symbol);
    }
}

bl_cdma_receiver *bl_ds_receiver_create(bl_arena *arena, const bl_cdma_format *format,
                                        const bl_rx_config *config, int max_symbols)
{
    bl_ds_receiver *r = BL_NEW(arena, bl_ds_receiver, 1);
    if (!r)
        return NULL;
    init(r, arena, (const bl_ds_format *)format, config, max_symbols);
    r->cdma.run = run;
    return arena->failed ? NULL : &r->cdma;
}

bl_cdma_receiver *bl_ds_joint_receiver_create(bl_arena *arena, const bl_cdma_format *format,
                                              void *joint, int user, int max_symbols)
{
    /* The known symbols need only give the gain, the phase and the CFO. */
    enum { N_OVERLAP = BL_DS_WINDOW, N_NEW = 3 * BL_DS_WINDOW };
    bl_ds_receiver *r = BL_NEW(arena, bl_ds_receiver, 1);
    if (!r)
        return NULL;
    *r = (bl_ds_receiver){.cdma.run = run,
                          .format = (const bl_ds_format *)format,
                          .joint = joint,
                          .detector = {.user = user,
                                       .n_overlap = N_OVERLAP,
                                       .n_new = N_NEW,
                                       .n_short_overlap = N_OVERLAP / 2,
                                       .n_short_new = N_OVERLAP / 4}};
    init_symbols(r, arena, max_symbols);
    return arena->failed ? NULL : &r->cdma;
}
