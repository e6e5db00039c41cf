/*
 * A generalised sidelobe canceller (GSC) for each subarray and bin. It finds the user's DoAs
 * (doa_ml.h), and minimises w^H (R + loading I) w with a gain of 1 towards each (canceller.h), on
 * calibrated antennas.
 *
 * R comes from residuals, from which the user has been removed. With that and the loading, neither
 * angle spread nor a calibration error can make it cancel its own signal. Source: Kapoor, Marchok
 * and Huang, 1999, as in weights.h; the residuals and the loading are additions.
 */
#ifndef BEAMLOOP_ARRAY_GSC_H
#define BEAMLOOP_ARRAY_GSC_H

#include "array/canceller.h"
#include "array/doa_ml.h"

typedef struct {
    const bl_kernels *kernels;
    const bl_array *array;
    int m, n, n_elements, n_subarrays;
    bl_doa_ml doa;
    bl_canceller canceller;

    /* The caller sets these. */
    float *cycles;    /* row: each bin's frequency in cycles per sample, for the chains' delays */
    float *residuals; /* vectors that hold only interference and noise */

    /* Results. */
    bl_bearings bearings;
    float *weights; /* vector: subarray s's beam is w^H y over its n_elements planes */

    float *correction, *masked, *own, *covariances, *matrices[2], *vectors[2], *planes[2];
} bl_gsc;

/* Fails unless the array can form beams on so many antennas. */
bool bl_gsc_check(const bl_array *array, int n_antennas, bl_error *error);

/* array must outlive the GSC. Its chains are read anew at each call. */
void bl_gsc_init(bl_gsc *gsc, bl_arena *arena, const bl_array *array, int n, int max_snapshots);

/*
 * channels holds n_channels estimates of the user's channel, from which the bearings are found.
 * With none, gsc->bearings stay as they are. `used` is a row: 1 where the residuals count.
 */
void bl_gsc_form(bl_gsc *gsc, const float *channels, int n_channels, int n_residuals,
                 const float *used);

/* Writes a plane for each subarray. */
void bl_gsc_apply(const bl_gsc *gsc, float *branches, const float *y);

#endif
