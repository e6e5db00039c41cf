/*
 * Tracks the residual carrier frequency offset (CFO) and sample clock offset through a frame. On
 * subcarrier k a symbol is turned by phase + slope * k, in turns. Each of the two follows the model
 *
 *   value(t + dt) = value(t) + rate * dt + Wiener noise (in the phase only)
 *
 * whose rates are the CFO and the clock offset. Known cells s, received as z, give the reading
 *
 *   phase = arg(sum of SINR * z s*) / 2 pi,   variance = 1 / (8 pi^2 * sum of SINR * |s|^2)
 *
 * Two Kalman filters run forwards, to keep the phase unwrapped and the FFT window in place. A
 * Rauch-Tung-Striebel smoother then uses the whole frame for every symbol.
 */
#ifndef BEAMLOOP_SYNC_TRACKER_H
#define BEAMLOOP_SYNC_TRACKER_H

#include "core/arena.h"
#include "kernels/kernels.h"

/* A value and its rate for each sample, with their covariance. */
typedef struct {
    double value, rate, vv, vr, rr;
} bl_kalman;

enum { BL_N_PHASE_NOISES = 5 };

typedef struct {
    double time_samples;
    double phase, slope;               /* predicted, until bl_tracker_smooth */
    double measured, variance, centre; /* the phase at subcarrier `centre` */
    bl_kalman filtered[BL_N_PHASE_NOISES];
} bl_track_point;

/* In turns squared: so large that the filters ignore the reading. */
#define BL_NO_READING_VARIANCE 1e6

/* A floor on the variance of the cells' bin numbers, which keeps one cell's slope finite. */
#define BL_MIN_BIN_VARIANCE 1e-3

/* How far a symbol is from a prediction: its phase at subcarrier `centre`, and its slope. */
typedef struct {
    double phase, variance, centre;
    double slope, slope_variance;
} bl_track_reading;

typedef struct {
    int n_fft, n_points;
    bl_kalman phase, slope;
    bl_track_point *points;
    double cfo_cycles, clock_error; /* results of bl_tracker_smooth */
} bl_tracker;

void bl_tracker_init(bl_tracker *tracker, bl_arena *arena, int n_fft, int max_symbols);
void bl_tracker_start(bl_tracker *tracker);

/* Adds the next symbol. Correlate its known cells at the returned phase and slope, then update. */
const bl_track_point *bl_tracker_predict(bl_tracker *tracker, double time_samples);

/* The sums are weighted with each cell's SINR. */
void bl_tracker_update(bl_tracker *tracker, const bl_ramp_sums *sums);

/* Instead of that, for a reading that was taken at this phase and the predicted slope. */
void bl_tracker_take(bl_tracker *tracker, double phase, const bl_track_reading *reading);

void bl_tracker_smooth(bl_tracker *tracker);

/* Of bl_cfo_tracker. */
extern const char *const bl_cfo_tracker_names[];

#endif
