/*
 * Each antenna's level and spectrum, from short windows spread over the latest samples. The
 * spectrum is Welch's averaged periodogram, with a Hann window w and no overlap:
 *
 *   P[k] = the mean over segments of |DFT(w x)[k]|^2 / (N sum of w^2)
 */
#ifndef BEAMLOOP_OUTPUT_SCOPE_H
#define BEAMLOOP_OUTPUT_SCOPE_H

#include "core/ring.h"
#include "kernels/fft.h"

#include <beamloop/rx.h>

enum { BL_SCOPE_BINS = 128 };

typedef struct {
    int n_antennas;
    bool conjugate;
    bl_ring windows;

    /* The feeding thread's. */
    bl_cf32 *filling; /* NULL while the ring is full */
    uint64_t n_seen, window_at, max_stride;

    /* The reading thread's. */
    bl_cf32 *history, *shaped, *bins;
    uint64_t n_windows;
    bl_fft *fft;
} bl_scope;

void bl_scope_init(bl_scope *scope, bl_arena *arena, const bl_radio_info *info, bool conjugate,
                   double span_s);

/* Never waits. Where the windows lie does not depend on how the samples are cut up. Without a
 * reading thread, `collect` makes this one do its part. */
void bl_scope_feed(bl_scope *scope, bl_cf32 *const *channels, size_t n_samples, bool collect);

/* How many of the next samples it will not look at. */
static inline uint64_t bl_scope_n_unseen(const bl_scope *scope)
{
    return scope->window_at > scope->n_seen ? scope->window_at - scope->n_seen : 0;
}

/* Takes in the windows that have been fed. */
void bl_scope_collect(bl_scope *scope);

/* False before the first window. spectrum_dbfs, which may be NULL, gets the power in each bin from
 * -rate / 2 upwards; the bins add up to the whole power. */
bool bl_scope_measure(bl_scope *scope, int antenna, bl_antenna_stats *stats, double *spectrum_dbfs);

#endif
