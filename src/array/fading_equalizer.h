/*
 * The equaliser for a channel that fades within the frame, from whole symbols of pilots.
 *
 * Stage 1, which the combiner's row names (equalizer.c), turns the antennas into branches z with
 * weights that hold still. Stage 2 interpolates each branch's channel g and noise power v between
 * the pilot symbols (channel_interp.h), and combines by MRC, or takes the best term alone:
 *
 *   symbol = sum(conj(g) z / v) / SINR,    SINR = sum(|g|^2 / v)
 *
 * A differential sender multiplies each data symbol by the one before it, starting from 1 after
 * each pilot symbol. The symbol before then takes the place of a channel estimate.
 *
 * Source of the two stages: Kapoor, Marchok and Huang, 1999, as in weights.h.
 */
#ifndef BEAMLOOP_ARRAY_FADING_EQUALIZER_H
#define BEAMLOOP_ARRAY_FADING_EQUALIZER_H

#include "array/channel_interp.h"
#include "array/equalizer.h"

typedef struct {
    bl_combiner_kind combiner;
    const bl_array *array; /* must outlive the equaliser */
    bool differential;
    int m, n, max_pilots;
    const float *index; /* row: the subcarrier numbers that slopes refer to, one apart */
} bl_fading_equalizer_config;

typedef struct {
    const bl_kernels *kernels;
    bl_fading_equalizer_config config;
    bl_equalizer combiner;    /* fill its `bin_cycles`, and read its `bearings` */
    bl_channel_interp interp; /* has the results: turns_per_slot, slope */
    float antenna_sinr;       /* the best single antenna's, linear */

    float *used; /* row: 1 where pilots were sent */

    float *ls_channel, *inner;
    float *branches, *channel, *weights, *precision, *gain;
} bl_fading_equalizer;

void bl_fading_equalizer_init(bl_fading_equalizer *equalizer, bl_arena *arena,
                              const bl_fading_equalizer_config *config);

/*
 * Takes each of n_pilots pilot symbols in order, 2 at least. y is its vector, at about unit power,
 * and sent its plane, of magnitude 1 or 0, rotated by any phase ramp that is known.
 */
void bl_fading_equalizer_take(bl_fading_equalizer *equalizer, const float *y, const float *sent,
                              int pilot, int n_pilots);

/*
 * slots count symbols, and rise by at most BL_PILOT_SPACING from pilot to pilot. The carrier is
 * sought near expected_turns for each slot.
 */
void bl_fading_equalizer_fit(bl_fading_equalizer *equalizer, const int *slots, int n_pilots,
                             double expected_turns);

/*
 * Equalises a data symbol that lies between those pilots, and that a known ramp has rotated by
 * phase + slope * index. Writes a plane and a row. Differential symbols must come in order.
 */
void bl_fading_equalizer_apply(bl_fading_equalizer *equalizer, int slot, const float *y,
                               float phase, float slope, float *symbol, float *sinr);

/* The vector that the last symbol's weights amount to, up to a phase. It ends the frame's run. */
const float *bl_fading_equalizer_weights(bl_fading_equalizer *equalizer, float *vector);

/* The last pilot symbol's LS channel estimate, with all that disturbed it. */
static inline const float *bl_fading_equalizer_last_pilots(const bl_fading_equalizer *f)
{
    return f->ls_channel + (size_t)(f->interp.n_pilots - 1) * 2 * f->config.m * f->config.n;
}

/* Takes the carrier and the delay out of a slot's vector, as bl_fading_equalizer_apply does. */
void bl_fading_equalizer_turn_back(const bl_fading_equalizer *equalizer, float *out, const float *y,
                                   int slot, float phase, float slope);

/* Writes the last fit's covariance of interference and noise. `work` is a second matrix. */
void bl_fading_equalizer_covariance(const bl_fading_equalizer *equalizer, float *covariance,
                                    float *work);

#endif
