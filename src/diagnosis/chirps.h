/* Finds a CDMA user's chirps in a probe, and despreads them at every lag. drift.h uses them. */
#ifndef BEAMLOOP_DIAGNOSIS_CHIRPS_H
#define BEAMLOOP_DIAGNOSIS_CHIRPS_H

#include "diagnosis/probe.h"
#include "waveform/cdma/track.h"

enum { BL_MAX_CHIRPS = 4 }; /* a limit of time */

/* The channel is taken as still over so many symbols, whose mean has 9 dB less noise. */
enum { BL_SEGMENT = 8 };

enum { BL_HALF_SINC = 6 }; /* spare lags on either side, for an interpolator */

typedef struct {
    bl_cdma_sync sync;
    bool missed_carrier;      /* the search had, by whole symbol rates; sync is corrected */
    int antenna, preamble_id; /* the loudest of each */
    int centre;               /* the strongest lag at its end */
    float power;              /* of its timing field */
    int late;                 /* the samples by which that lies after where sync puts it */
    bl_cf32 *despread;        /* [symbol][lag], with the known symbols taken off */
} bl_chirp;

typedef struct {
    const bl_cdma_format *format;
    int n_symbols, n_known, n_shape, n_chirps, n_preamble_ids;
    int reach, max_drift, max_lag, n_lags; /* in samples; n_lags counts those of either sign */
    bl_cf32 *shape, *shifted_shape, *known, *samples;
    bl_chirp found[BL_MAX_CHIRPS + 1];
} bl_chirps;

/* Searches until it finds any, with its windows in up to n_phases positions. False if it does not.
 */
bool bl_chirps_find(bl_chirps *chirps, bl_arena *arena, bl_probe *probe, const bl_reading *reading,
                    int n_phases);

static inline const bl_cf32 *bl_chirps_known(const bl_chirps *c, int preamble_id)
{
    return c->known + preamble_id * c->n_known;
}

#endif
