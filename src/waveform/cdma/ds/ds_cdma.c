/* The mc-ds-cdma waveform's tables, and the checks of its receiver. format.h has the signal. */
#include "waveform/cdma/ds/ds_cdma.h"

#include "multiuser/ds_detector.h"
#include "waveform/cdma/decoder.h"
#include "waveform/cdma/ds/diversity_rx.h"
#include "waveform/cdma/ds/diversity_tx.h"
#include "waveform/cdma/ds/finder.h"
#include "waveform/cdma/ds/joint.h"
#include "waveform/cdma/ds/receiver.h"
#include "waveform/cdma/every_user.h"
#include "waveform/cdma/modulator.h"
#include "waveform/cdma/profile.h"
#include "waveform/cdma/search.h"

#include <liquid/liquid.h>

/*
 * The root-raised-cosine pulse ends so many chips from its middle. Empirical, and part of the air
 * interface: a longer one leaks less, and costs more to filter.
 */
enum { PULSE_REACH_CHIPS = BL_DS_MAX_PULSE_CHIPS / 2 };

/*
 * One matched filter passes all subcarriers if the chip rate is so many times their span.
 * Empirical: it saves a filter for each, and is mistuned by a sixth of the chip rate at most.
 */
enum { ONE_BAND_RATIO = 3 };

static void make_shape(const bl_cdma_format *format, int user, int stream, int n_edge,
                       bl_cf32 *shape)
{
    (void)n_edge;
    bl_ds_shape((const bl_ds_format *)format, user, stream, ~0u, shape);
}

static void *modulator_create(bl_arena *arena, const void *format)
{
    const bl_ds_format *f = format;
    return f->scheme ? bl_diversity_modulator_create(arena, f) : bl_cdma_modulator_create(arena, f);
}

static const bl_joint_detector joint_isr = {bl_ds_joint_create, bl_ds_joint_start,
                                            bl_ds_joint_lookahead, bl_ds_finder_share,
                                            bl_ds_joint_receiver_create};

static void *format_create(bl_arena *arena, const bl_profile *profile)
{
    const bl_profile p = bl_cdma_profile_resolve(profile);
    const bl_cdma_profile *c = &p.cdma;
    const bool shaped = c->shaping == BL_SHAPING_RRC;
    const int n_subcarriers = c->n_substreams * c->n_copies, n_chip = c->chip_samples + p.n_prefix;
    const int n_pulse = shaped ? 2 * PULSE_REACH_CHIPS * n_chip + 1 : n_chip;
    bl_ds_format *f = BL_NEW(arena, bl_ds_format, 1);
    float *pulse = BL_NEW(arena, float, n_pulse);
    if (arena->failed)
        return NULL;
    *f = (bl_ds_format){
        .cdma = {.n_symbol = c->n_chips * n_chip,
                 .n_tail = n_pulse - n_chip,
                 .make_shape = make_shape,
                 .finder_create = bl_ds_finder_create,
                 .receiver_create = p.scheme ? bl_diversity_receiver_create : bl_ds_receiver_create,
                 .joint = &joint_isr},
        .spreading = {.code = c->code,
                      .n_chips = c->n_chips,
                      .n_streams = c->n_substreams,
                      .n_copies = c->n_copies,
                      .spacing = c->spacing,

                      .n_bands = ONE_BAND_RATIO * (n_subcarriers - 1) * c->spacing <= c->n_chips
                                     ? 1
                                     : n_subcarriers,
                      .n_fingers = c->n_fingers},
        .scheme = p.scheme,
        .n_useful = c->chip_samples,
        .n_prefix = p.n_prefix,
        .n_chip = n_chip,
        .n_pulse = n_pulse,
        .pulse_middle = shaped ? n_pulse / 2 : p.n_prefix,
        .pulse = pulse};
    for (int i = 0; i < n_pulse; i++)
        pulse[i] = 1;
    if (shaped)
        liquid_firdes_rrcos(n_chip, PULSE_REACH_CHIPS, (float)c->rolloff, 0, pulse);
    bl_cdma_frame_init(&f->cdma.frame, arena, profile,
                       p.scheme ? BL_DIVERSITY_WINDOW : BL_DS_WINDOW, c->n_substreams,
                       f->cdma.n_symbol);
    return f;
}

static bool check_rx(const void *format, const bl_rx_config *config, bl_error *error)
{
    return bl_check_multiuser(config, bl_profile_n_codes(&config->profile), error) &&
           bl_check_cfo_range(config, BL_DS_MAX_CFO_SYMBOL_RATES, error) &&
           bl_ds_detector_check(&((const bl_ds_format *)format)->spreading, &config->multiuser,
                                config->n_antennas, error);
}

const bl_waveform bl_ds_cdma = {
    .format_create = format_create,
    .check_rx = check_rx,
    .extent = bl_cdma_extent,
    .max_packet_bytes = bl_cdma_max_packet_bytes,
    .modulator_create = modulator_create,
    .modulate = bl_cdma_modulate,
    .modulate_branches = bl_diversity_modulate,
    .finder_create = bl_ds_finder_create,
    .finder_start = bl_cdma_search_start,
    .finder_position = bl_cdma_search_position,
    .finder_confirm = bl_cdma_search_confirm,
    .find = bl_cdma_find,
    .decoder_create = bl_cdma_decoder_create,
    .decode = bl_cdma_decode,
    .describe = bl_cdma_describe,
    .every_user = &bl_cdma_every_user,
};
