/* The events file: JSON Lines, described in docs/events.md. */
#ifndef BEAMLOOP_OUTPUT_EVENTS_H
#define BEAMLOOP_OUTPUT_EVENTS_H

#include "core/files.h"
#include "diagnosis/skips.h"

#include <beamloop/rx.h>

#include <jansson.h>

enum { BL_EVENTS_VERSION = 1 };

/* Writes {"event": name, ...fields}, and takes over the reference to fields. */
void bl_event_write(bl_output *output, const char *name, json_t *fields);

/* The first line of every events file. Takes over fields, which may be NULL. */
void bl_event_start(bl_output *output, const char *command, json_t *fields);

/* Rounded to so many decimals; null if it is not finite. */
json_t *bl_json_number(double value, int n_decimals);

/* Adds `degrees` and `bearing_confidence`, if there are any bearings. */
void bl_json_add_bearings(json_t *fields, const bl_bearings *bearings);

/* Adds `whitening_taps` and `corrected`, if there is anything to tell. */
void bl_json_add_conditioning(json_t *fields, int n_whitening_taps, unsigned corrections);

extern const char *const bl_frame_status_names[];

json_t *bl_json_frame(const bl_frame *frame, bl_waveform_kind waveform);
json_t *bl_json_skips(const bl_skips *skips);
json_t *bl_json_stats(const bl_rx_stats *stats, int n_antennas);

uint64_t bl_total_dropped(const bl_rx_stats *stats);

extern const char *const bl_stage_names[];

#endif
