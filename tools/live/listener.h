/* What doa and calibrate share: a radio, its array, and samples in whole batches. */
#ifndef BEAMLOOP_TOOLS_LIVE_LISTENER_H
#define BEAMLOOP_TOOLS_LIVE_LISTENER_H

#include "api/array_setup.h"
#include "api/reader.h"
#include "monitor/monitor.h"

typedef struct listener {
    const bl_options *options;
    const char *command;
    /* Takes the samples in `channels`. A batch is short only before a gap, and at the end. */
    bool (*on_batch)(struct listener *listener, int n_samples, bl_error *error);

    bl_arena arena;
    bl_file_set files;
    bl_reader reader;
    monitor *monitor; /* or NULL */
    bl_output events;
    const bl_radio_info *info;
    bl_array_setup array; /* no batch comes while it is calibrating */
    bl_cf32 *channels[BL_MAX_ANTENNAS];
    int n_filled;
    uint64_t n_samples, n_lost; /* n_samples counts the lost ones too */
} listener;

#define LISTENER_OPTIONS BL_RADIO_RX_KEYS "format conjugate duration array events quiet "

/* The first three fields must be set, and the array's geometry loaded if there is one. */
bool listener_open(listener *listener, bl_error *error);

/* Writes the summary if the run has started, and takes over fields. Returns the exit status. */
int listener_close(listener *listener, int status, json_t *fields, bl_error *error);

#endif
