/* Runs the whole receiver on a probe's excerpt, to learn whether some settings decode it. */
#ifndef BEAMLOOP_DIAGNOSIS_TRIAL_H
#define BEAMLOOP_DIAGNOSIS_TRIAL_H

#include "diagnosis/probe.h"
#include "diagnosis/stream_tally.h"

typedef struct {
    int n_ok, n_bad, n_cut_off; /* frames; each counts once */
    int other_user;             /* one whose frames were skipped, or -1 */
    bl_stream_tally tally;
} bl_trial;

/* On all of the reading's channels. It counts nothing if the receiver refuses the settings. */
bl_trial bl_trial_run(const bl_probe *probe, const bl_reading *reading);

#endif
