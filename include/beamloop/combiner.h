/*
 * The receiver's per-subcarrier array combiner, for programs that do their own synchronisation.
 * Snapshots are laid out [symbol][antenna][bin], and symbols [symbol][bin]. Bins run in order of
 * frequency, because estimates are averaged between neighbours.
 */
#ifndef BEAMLOOP_COMBINER_H
#define BEAMLOOP_COMBINER_H

#include <beamloop/types.h>

BL_BEGIN_DECLS

typedef enum {
    BL_COMBINER_MAX_SINR, /* nulls interferers */
    BL_COMBINER_MRC,      /* weighs each antenna by its own SINR */
    BL_COMBINER_SELECT,   /* takes each subcarrier from its best antenna */
    BL_COMBINER_GSC,      /* a beam for each subarray, then diversity; only in a receiver */
    BL_COMBINER_COUNT
} bl_combiner_kind;

typedef struct bl_combiner bl_combiner;

/* Up to 2048 bins; max_symbols, from 2 to 4096, bounds one call of bl_combiner_train. */
bl_combiner *bl_combiner_create(bl_combiner_kind kind, int n_antennas, int n_bins, int max_symbols,
                                bl_error *error);
void bl_combiner_destroy(bl_combiner *combiner);

/*
 * Estimates channel and covariance, and sets the weights. sent holds what the wanted user sent:
 * training, or decisions, at unit mean power. Whatever it does not explain counts as interference,
 * so 0 marks a cell in which the user was silent. A bin that is 0 throughout is unused.
 */
bool bl_combiner_train(bl_combiner *combiner, const bl_cf32 *snapshots, const bl_cf32 *sent,
                       int n_symbols, bl_error *error);

/* Writes estimates of the sent symbols. */
void bl_combiner_apply(bl_combiner *combiner, const bl_cf32 *snapshots, int n_symbols,
                       bl_cf32 *symbols);

/* The linear output SINR that the last training predicts, for each bin. */
const float *bl_combiner_sinr(const bl_combiner *combiner);

/*
 * A combiner of the caller's own: see bl_options_set_combiner. It gets the channel h as
 * [bin][antenna] and the covariance r of interference and noise as [bin][antenna][antenna], and
 * writes the weights w as [bin][antenna], at any scale. The receiver applies w^H y. Each decoding
 * thread calls it, once or more for a frame. To return false ends the run with an error.
 */
typedef bool (*bl_weights_function)(void *context, int n_bins, int n_antennas, const bl_cf64 *h,
                                    const bl_cf64 *r, bl_cf64 *w);

/* Faults of the front end that the receiver found and corrected, as bits. */
typedef enum {
    BL_CORRECTED_IQ = 1,        /* each antenna's IQ imbalance */
    BL_CORRECTED_OFFSET = 2,    /* antennas on different oscillators */
    BL_CORRECTED_SKEW = 4,      /* antennas whose samples start at different times */
    BL_CORRECTED_GAIN_STEP = 8, /* inside the frame */
} bl_correction;

BL_END_DECLS
#endif
