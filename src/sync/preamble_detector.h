/*
 * Finds a preamble under interference: a spatially whitened matched filter with a constant false
 * alarm rate (CFAR) threshold. With R[k] = L L^H the spatial covariance in bin k, and T the tones
 * of the preamble's periodic sync field,
 *
 *   r[d] = sum over k of L[k]^-1 y[k] conj(T[k]) exp(2 pi j k d / period)
 *   trigger if   sum over a gate of delays of |r[d]|^2  >  noise floor * gate * CFAR factor
 *
 * The noise floor is the mean of |r[d]|^2 that the whitened window's own energy implies, and
 * dsp/cfar.h gives the factor. This is the textbook detector for a known signal in coloured noise,
 * added noncoherently over antennas and paths.
 *
 * As the field is periodic, one window in every `hop` samples is enough to see it. Windows are
 * taken in groups, and each group is whitened with its own covariance: that needs no warm-up, and
 * forgets an impulse at once. Windows of clearly different levels are whitened apart, since
 * something has switched on or off between them. acquisition.h confirms or rejects each trigger.
 */
#ifndef BEAMLOOP_SYNC_PREAMBLE_DETECTOR_H
#define BEAMLOOP_SYNC_PREAMBLE_DETECTOR_H

#include "sync/correlator.h"
#include "sync/spectrum.h"

enum { BL_N_TIMING_FIELDS = 2, BL_MAX_GROUP = 32 };

/* Whiteners for a group, and triggers for a window. Empirical caps on the work in interference. */
enum { BL_MAX_LEVELS = 4, BL_MAX_PEAKS = 4 };

/* A waveform's preamble, as the detector needs to know it. Bins are those of the window. */
typedef struct {
    const bl_cf32 *samples;      /* with zeros up to the last timing field's end */
    int sync_at, n_sync, period; /* the sync field's position, length and period */
    int window, hop, group;      /* the window is a multiple of the period */
    int first_tone, last_tone;
    /*
     * In a chirp, an offset of one bin looks like an advance of this many samples, so a single
     * correlation covers every offset. 0 for any other field, which takes one for each bin.
     */
    double coupling_samples;
    int timing_fields[BL_N_TIMING_FIELDS]; /* windows that fix the timing: whole periods after
                                              sync_at */
    int gate;                              /* the delays over which energy is added */
    float cfar_sigmas;                     /* the CFAR threshold, as bl_cfar_factor takes it */
    int max_delay;                         /* of any path, from the strongest */
} bl_preamble;

typedef struct {
    float *factor; /* of the covariance */
    float rank, threshold;
} bl_level_whitener;

typedef struct {
    uint64_t index; /* of the window */
    int delay;      /* from there to the nearest start of a period */
    int shift;      /* the offset in bins, unless the field is a chirp */
    float strength; /* against the threshold; 0 if it stayed below */
    const bl_level_whitener *whitener;
    const float *window; /* whitened with that and limited; or NULL */
} bl_trigger;

typedef struct {
    const bl_kernels *kernels;
    const bl_preamble *preamble;
    bl_spectrum spectrum;
    bl_correlator correlator; /* over one period */
    int m, n, spacing, max_shift, margin;
    float n_tones;
    bl_tones *tones; /* the sync field's, for each shift from -margin to margin; a chirp's for 0 */

    uint64_t group_index;
    int group;  /* its windows; 0 after a brief one */
    bool leaks; /* in the last group, an interferer left the array no clean dimensions to spare */
    uint64_t busy_until; /* the finder sets this to the end of the frames that it has found */
    int n_triggers, n_returned; /* n_triggers is -1 before the group is examined */
    bl_trigger triggers[2 * BL_MAX_PEAKS * BL_MAX_GROUP];
    bl_level_whitener whiteners[BL_MAX_LEVELS];
    int levels[BL_MAX_GROUP]; /* each window's whitener: 0 is the strongest, and -1 silence */
    float *windows, *covariance, *row;
    bl_scan_plan scan; /* its fft is NULL unless the period is short */
    void *scan_work;
} bl_preamble_detector;

void bl_preamble_detector_init(bl_preamble_detector *detector, bl_arena *arena,
                               const bl_preamble *preamble, int m, int max_shift);

/* With `brief`, the first group has fewer windows, and is the last. */
void bl_preamble_detector_start(bl_preamble_detector *detector, uint64_t index, bool brief);

/* The samples that one group covers. */
int bl_preamble_detector_span(const bl_preamble *preamble);

/* Returns false when the next group would reach past `end`. */
bool bl_preamble_detector_next(bl_preamble_detector *detector, const bl_samples *samples,
                               uint64_t end, bl_trigger *trigger);

/*
 * Turns down a whitened window's bins that stand far above the rest, as a passing tone's do, and
 * brings it to an energy of 1.
 */
void bl_preamble_detector_limit(const bl_preamble_detector *detector, float *window);

/* The mean power of a whitened window's correlation at each delay, if it holds no preamble. */
float bl_preamble_detector_noise_floor(const bl_preamble_detector *detector, const float *window);

static inline const bl_tones *bl_preamble_detector_tones(const bl_preamble_detector *detector,
                                                         int shift)
{
    return &detector->tones[detector->margin + shift];
}

/* Correlates a whitened window with the sync field. */
void bl_preamble_detector_correlate(bl_preamble_detector *detector, const float *window, int shift);

#endif
