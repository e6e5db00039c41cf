/* The mc-cdma waveform's tables, and the checks of its receiver. format.h has the signal. */
#include "waveform/cdma/mc/mc_cdma.h"

#include "core/error.h"
#include "core/numeric.h"
#include "multiuser/codes.h"
#include "multiuser/detectors.h"
#include "waveform/cdma/decoder.h"
#include "waveform/cdma/every_user.h"
#include "waveform/cdma/mc/finder.h"
#include "waveform/cdma/mc/receiver.h"
#include "waveform/cdma/modulator.h"
#include "waveform/cdma/profile.h"
#include "waveform/cdma/search.h"

#include <string.h>

/* The frame's least W, which is part of the air interface. The search gains 18 dB from it. */
enum { MIN_WINDOW = 64 };

/* A limit of size: a block has up to 512 known symbols, and needs one for each dimension. */
enum { MAX_VECTOR = 512 };

/* The user's code with its prefix, fading in and out over n_edge. */
static void make_shape(const bl_cdma_format *format, int user, int stream, int n_edge,
                       bl_cf32 *shape)
{
    const bl_mc_format *f = (const bl_mc_format *)format;
    const bl_chip_grid *g = &f->grid;
    const int length = format->n_symbol + n_edge;
    _Alignas(64) bl_cf32 bins[BL_MAX_FFT], time[BL_MAX_FFT];
    float code[BL_MAX_CHIPS];
    (void)stream;
    bl_code_make(f->code, g->n_chips, user, code);
    memset(bins, 0, g->n_fft * sizeof *bins);
    for (int chip = 0; chip < g->n_chips; chip++)
        bins[bl_wrap(g->bins[chip], g->n_fft)] = code[chip];
    bl_fft_run(f->inverse, bins, time);
    for (int i = 0; i < length; i++)
        shape[i] =
            time[bl_wrap(i - f->n_prefix, g->n_fft)] * bl_edge(BL_MIN(i, length - 1 - i), n_edge);
}

static void *format_create(bl_arena *arena, const bl_profile *profile)
{
    const bl_profile p = bl_cdma_profile_resolve(profile);
    bl_mc_format *f = BL_NEW(arena, bl_mc_format, 1);
    if (!f)
        return NULL;
    const int n_chips = p.cdma.n_chips;
    const double step_samples = (double)p.n_fft / n_chips;
    *f = (bl_mc_format){.cdma = {.n_symbol = p.n_fft + p.n_prefix,
                                 .make_shape = make_shape,
                                 .finder_create = bl_mc_finder_create,
                                 .receiver_create = bl_mc_receiver_create},
                        .n_prefix = p.n_prefix,
                        .inverse = bl_fft_plan(arena, p.n_fft, BL_FFT_INVERSE),
                        .code = p.cdma.code,
                        .grid = {.n_fft = p.n_fft,
                                 .n_chips = n_chips,
                                 .turns_per_subcarrier = 1 + (double)p.n_prefix / p.n_fft,
                                 .n_fingers = p.cdma.n_fingers,
                                 .first_finger_samples = bl_ceil_div(p.n_prefix, 2) -
                                                         step_samples * (p.cdma.n_fingers - 1) / 2,
                                 .finger_step_samples = step_samples}};
    for (int i = 0, chip = 0; i < BL_MAX_FFT; i++)
        if (p.used[i])
            f->grid.bins[chip++] = i - BL_MAX_FFT / 2;
    /* Twice as many symbols as chips make a covariance that can be inverted. */
    int window = MIN_WINDOW;
    while (window < 2 * n_chips)
        window *= 2;
    bl_cdma_frame_init(&f->cdma.frame, arena, profile, window, 1, f->cdma.n_symbol);
    return f;
}

static bool check_rx(const void *format, const bl_rx_config *config, bl_error *error)
{
    const bl_mc_format *f = format;
    const int n_chips = f->grid.n_chips, n_users = config->multiuser.n_users;
    const bl_detector_kind detector = config->multiuser.detector;
    if (!bl_check_multiuser(config, bl_profile_n_codes(&config->profile), error) ||
        !bl_check_cfo_range(config, BL_MAX(n_chips / 4, 1), error))
        return false;
    if (n_chips * config->n_antennas > MAX_VECTOR)
        return bl_fail(error, "mc-cdma takes up to %d chips times antennas, not %d times %d",
                       MAX_VECTOR, n_chips, config->n_antennas);
    if (config->cfo_tracker == BL_CFO_BLIND && detector > BL_DETECTOR_PARTIAL_GSC)
        return bl_fail(error, "mc-cdma's blind offset search needs iterative-gsc or partial-gsc");
    const bool despreads =
        detector == BL_DETECTOR_DECORRELATOR || detector == BL_DETECTOR_BOOTSTRAP;
    const int most = n_chips * (despreads ? 1 : config->n_antennas);
    return n_users <= most || !(despreads || detector == BL_DETECTOR_PARTIAL_GSC) ||
           bl_fail(error, "the load is too high: %s parts at most %d users, not %d",
                   bl_detector_names[detector], most, n_users);
}

const bl_waveform bl_mc_cdma = {
    .format_create = format_create,
    .check_rx = check_rx,
    .extent = bl_cdma_extent,
    .max_packet_bytes = bl_cdma_max_packet_bytes,
    .modulator_create = bl_cdma_modulator_create,
    .modulate = bl_cdma_modulate,
    .finder_create = bl_mc_finder_create,
    .finder_start = bl_cdma_search_start,
    .finder_position = bl_cdma_search_position,
    .finder_confirm = bl_cdma_search_confirm,
    .find = bl_cdma_find,
    .decoder_create = bl_cdma_decoder_create,
    .decode = bl_cdma_decode,
    .describe = bl_cdma_describe,
    .every_user = &bl_cdma_every_user,
};
