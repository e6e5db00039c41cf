/*
 * Blind estimates of what real front ends do to an array's samples, and their correction. For
 * antenna a,
 *
 *   x = y[n - delay] - dc;    corrected[n] = gain(n) (x - image conj(x)) exp(-2 pi j cycles n)
 *
 * Whatever reaches two antennas will do for the estimates, be it the signal or an interferer.
 */
#ifndef BEAMLOOP_ARRAY_FRONT_END_FAULTS_H
#define BEAMLOOP_ARRAY_FRONT_END_FAULTS_H

#include "core/arena.h"
#include "core/samples.h"
#include "kernels/fft.h"

enum { BL_MAX_SKEW_SAMPLES = 1024, BL_MAX_GAIN_STEPS = 3 };

/* All zero is none. */
typedef struct {
    int delays[BL_MAX_ANTENNAS];
    double cycles[BL_MAX_ANTENNAS];
    uint64_t reference; /* the sample at which no antenna is turned */
    bl_cf32 dc[BL_MAX_ANTENNAS], images[BL_MAX_ANTENNAS];
    int n_steps;
    struct {
        uint64_t at;
        float gains[BL_MAX_ANTENNAS]; /* from there on, against those before */
    } steps[BL_MAX_GAIN_STEPS];
} bl_front_end_faults;

typedef struct {
    bl_fft *long_fft, *inverse_fft, *short_fft;
    bl_cf32 *buffers[3];
    float *power;
    double *sums;
} bl_fault_finder;

void bl_fault_finder_init(bl_fault_finder *finder, bl_arena *arena, int m);

/* Over n samples, a multiple of BL_ROW_STEP. */
int bl_loudest_antenna(const bl_samples *samples, uint64_t from, size_t n);

enum { BL_SKEW_WINDOW = 4096 };

/* Each of these three returns whether it found any. Call them in this order. */

/* From the peak of the cross-correlation over BL_SKEW_WINDOW samples. Less than min_skew passes for
 * an echo. */
bool bl_find_skew(bl_fault_finder *finder, const bl_samples *samples, uint64_t from, int min_skew,
                  bl_front_end_faults *faults);

/* From the change points of the power, by maximum likelihood. */
bool bl_find_gain_steps(bl_fault_finder *finder, const bl_samples *samples, uint64_t from,
                        size_t n_samples, bl_front_end_faults *faults);

/* From the rate at which the cross-correlation turns. */
bool bl_find_offsets(bl_fault_finder *finder, const bl_samples *samples, uint64_t from,
                     size_t n_samples, bl_front_end_faults *faults);

/* Writes a plane of n corrected samples for each antenna. n is a multiple of BL_ROW_STEP. */
void bl_correct_front_end(const bl_front_end_faults *faults, const bl_samples *samples,
                          uint64_t from, int n, float *planes);

#endif
