/* What doa and calibrate share: a radio, its array, and samples in whole batches. */
#ifndef BEAMLOOP_API_LISTENER_H
#define BEAMLOOP_API_LISTENER_H

#include "api/array_setup.h"
#include "api/reader.h"
#include "api/reception.h"

typedef struct bl_listener {
    const bl_options *options;
    const char *command;
    /* Takes the samples in `channels`. A batch is short only before a gap, and at the end. */
    bool (*on_batch)(struct bl_listener *listener, int n_samples, bl_error *error);

    bl_arena arena;
    bl_file_set files;
    bl_reader reader;
    atomic_bool stop;
    bl_observer observer;
    bl_output events;
    const bl_radio_info *info;
    bl_array_setup array; /* no batch comes while it is calibrating */
    bl_cf32 *channels[BL_MAX_ANTENNAS];
    int n_filled;
    uint64_t n_samples, n_lost; /* n_samples counts the lost ones too */
} bl_listener;

/* The first three fields must be set, and the array's geometry loaded if there is one. */
bool bl_listener_open(bl_listener *listener, bl_error *error);

/* If the run has started, adds the radio's part to the summary's fields, and writes it. */
void bl_listener_end(bl_listener *listener, json_t *fields);

bool bl_listener_close(bl_listener *listener, bl_error *error);

#endif
