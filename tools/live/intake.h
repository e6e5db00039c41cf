/* The radio thread of a command that receives: it reads until the end, --duration or Ctrl-C. */
#ifndef BEAMLOOP_TOOLS_LIVE_INTAKE_H
#define BEAMLOOP_TOOLS_LIVE_INTAKE_H

#include "common/radio_report.h"

#include "radio/recorder.h"

#include <stdatomic.h>

typedef struct {
    const cli_options *options;
    bl_radio *radio;
    bl_recorder *recorder; /* or NULL; intake_run closes it */
    bl_output *events;
    atomic_bool *stop; /* or NULL */
    bool (*pull)(void *context, size_t max_samples, bl_radio_block *block, bl_error *error);
    /* Replaces the outputs. Unless the radio is live, that waits for the first sample, so that an
     * empty pipe or a scenario that fails to start replaces nothing. */
    bool (*start)(void *context, bl_error *error);
    void *context;

    atomic_bool started;
    bool ok, ended, real_time, recorded;
    bl_recorder_stats recording;
    bl_error error;
} intake;

bool intake_run(intake *intake, bl_error *error);

/* Reports on the radio and the recording, and returns the summary's fields about them. */
json_t *intake_summary(intake *intake);

#endif
