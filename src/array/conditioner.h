/*
 * A second view of an array's samples: with the front end's faults corrected (front_end_faults.h),
 * and whitened in space and time (whitening.h). It is made on demand, and depends only on the
 * samples and on the stretch that was fitted.
 */
#ifndef BEAMLOOP_ARRAY_CONDITIONER_H
#define BEAMLOOP_ARRAY_CONDITIONER_H

#include "array/front_end_faults.h"
#include "array/whitening.h"

#include <beamloop/combiner.h>

typedef struct {
    bl_front_end_faults faults;
    unsigned corrections; /* of bl_correction */
    bl_whitening whitening;
} bl_conditioning;

/* How far before a stretch the conditioner reads, and the least that it fits to. */
enum { BL_CONDITIONER_BEHIND = BL_MAX_SKEW_SAMPLES + BL_SKEW_WINDOW };

/* All zero is a closed one. */
typedef struct {
    int m, min_skew;
    bl_conditioning current; /* call bl_conditioner_forget after changing it */
    bl_growing_ring view;
    uint64_t from, to; /* of the view, that has been made */
    bl_fault_finder finder;
    bl_whitening_fitter fitter;
    float *planes, *plane;
    bl_cf32 *errors, *slopes;
} bl_conditioner;

/* max_order is 0 for no whitening. Close it even on failure. */
bool bl_conditioner_open(bl_conditioner *conditioner, bl_arena *arena, int m, int max_order,
                         int min_skew, size_t capacity, bl_error *error);
void bl_conditioner_close(bl_conditioner *conditioner);

/*
 * Starts anew, with the faults that the samples from `from` to `to` show. Gain steps are looked for
 * only if they are one frame. Returns whether there are any.
 */
bool bl_conditioner_find_faults(bl_conditioner *conditioner, const bl_samples *samples,
                                uint64_t from, uint64_t to, bool is_frame);

/* Adds whitening, with which it also finds IQ images and refines the offsets. Returns whether that
 * pays. */
bool bl_conditioner_whiten(bl_conditioner *conditioner, const bl_samples *samples, uint64_t from,
                           uint64_t to);

static inline void bl_conditioner_forget(bl_conditioner *conditioner)
{
    conditioner->from = conditioner->to = 0;
}

/* Returns the view, which then holds these samples. `to` is a multiple of BL_CONDITIONER_STEP. */
enum { BL_CONDITIONER_STEP = 256 };
const bl_samples *bl_conditioner_view(bl_conditioner *conditioner, const bl_samples *samples,
                                      uint64_t from, uint64_t to);

/* Whether the view is still white there, as it was where the filter was fitted. */
bool bl_conditioner_still_fits(const bl_conditioner *conditioner, uint64_t from, uint64_t to);

#endif
