/* Runs a receiving command's node until the end, `duration` or Ctrl-C, and reports on it. */
#ifndef BEAMLOOP_API_READER_H
#define BEAMLOOP_API_READER_H

#include "api/radio_report.h"

#include "pipeline/node.h"
#include "radio/recorder.h"

typedef struct {
    const bl_options *options;
    bl_radio *radio;
    bl_recorder *recorder; /* or NULL; bl_reader_run closes it */
    bl_output *events;
    atomic_bool *stop; /* or NULL */
    bl_node_pull *pull;
    /* As in bl_node. */
    bool (*hand_over)(void *context);
    bool (*start)(void *context, bl_error *error);
    void *context;

    bl_node node;
    bool ok, recorded;
    bl_recorder_stats recording;
} bl_reader;

bool bl_reader_run(bl_reader *reader, bl_error *error);

/* Reports on the radio and the recording, and returns the summary's fields about them. */
json_t *bl_reader_summary(bl_reader *reader);

#endif
