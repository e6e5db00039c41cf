/* The covariance of any signal across the antennas, for each part of the band. */
#ifndef BEAMLOOP_ARRAY_SPATIAL_COVARIANCE_H
#define BEAMLOOP_ARRAY_SPATIAL_COVARIANCE_H

#include "kernels/fft.h"

#include <beamloop/array.h>

enum {
    BL_SURVEY_BINS = 256,
    BL_SURVEY_BATCH = 16,
    BL_SURVEY_SAMPLES = BL_SURVEY_BINS * BL_SURVEY_BATCH
};

typedef struct {
    int m;
    uint64_t n_windows;
    double *sums; /* a matrix, laid out as in kernels.h */

    bl_fft *fft;
    bl_cf32 *time, *bins;
    float *window, *snapshots, *batch;
} bl_survey;

void bl_survey_init(bl_survey *survey, bl_arena *arena, int m);
void bl_survey_clear(bl_survey *survey);

/* Takes the whole windows among up to BL_SURVEY_SAMPLES samples, and zeroes invalid ones. */
void bl_survey_add(bl_survey *survey, bl_cf32 *const *channels, int n_samples);

/* Antenna i times the conjugate of j, as a share of the mean power. 0 near DC, where radios leak.
 */
double _Complex bl_survey_at(const bl_survey *survey, int i, int j, int bin);

static inline double bl_survey_cycles(int bin)
{
    return (double)(bin < BL_SURVEY_BINS / 2 ? bin : bin - BL_SURVEY_BINS) / BL_SURVEY_BINS;
}

/* Over the whole band, with the chains' differences undone. Entry (i, j) is at j * m + i. */
void bl_survey_covariance(const bl_survey *survey, const bl_chains *chains, double _Complex *r);

#endif
