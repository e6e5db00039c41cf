/*
 * How a CDMA user's channel changes during its chirps. With v[i][l] the chirp's symbol i, despread
 * at a lag of l samples and with the known symbol taken off, a still channel h gives
 *
 *   v[i][l] = h[l + e N i] exp(2 pi j f i) + noise
 *
 * for a sample clock error e, N samples in a symbol and a residual CFO f. The best e and f are
 * sought. The signal's energy that this fit leaves over is the channel's own change.
 */
#ifndef BEAMLOOP_DIAGNOSIS_DRIFT_H
#define BEAMLOOP_DIAGNOSIS_DRIFT_H

#include "diagnosis/probe.h"

typedef struct {
    double chirp_s, cfo_cycles;
    bool missed_carrier;   /* the search had, by whole symbol rates; cfo_cycles is right */
    double sinr;           /* of a despread symbol, on the strongest path and one antenna */
    double contrast;       /* that path over the mean of all lags: coarse, but bears any fading */
    double clock_ppm;      /* above 0 if the sender's clock is the faster */
    double change;         /* the share of the signal that the fit leaves over */
    double change_in_step; /* the same, if the clocks are taken to agree */
} bl_drift;

/* False if the probe shows no chirp. n_phases is as for bl_chirps_find. */
bool bl_drift_measure(bl_drift *drift, bl_probe *probe, const bl_reading *reading, int n_phases);

#endif
