/* What every command says about its radio, in messages and in events. */
#ifndef BEAMLOOP_API_RADIO_REPORT_H
#define BEAMLOOP_API_RADIO_REPORT_H

#include "api/setup.h"

#include "output/events.h"

/* A count of samples at the signal's rate, as one at the device's. */
json_int_t bl_device_samples(const bl_radio *radio, uint64_t n_samples);

/* Adds to a summary's fields how many of n_samples came and were lost, and whether it was cut
 * short. */
void bl_report_samples(const bl_options *options, const bl_radio *radio, uint64_t n_samples,
                       uint64_t n_lost, json_t *fields);

/* Writes the start event, with what the radio granted. Takes over fields, which may be NULL.
 * Once a live radio streams, later events never wait for their reader. */
void bl_report_start(const bl_options *options, const bl_radio *radio, bl_output *events,
                     const char *command, json_t *fields);

/* Passes on the faults, gaps and gain changes so far. */
void bl_report_radio_events(const bl_options *options, bl_radio *radio, bl_output *events);

/* The same for the last time. Adds the totals to a summary's fields. */
void bl_report_end(const bl_options *options, bl_radio *radio, bl_output *events, json_t *fields);

/* After that: adds those that were lost before they got to the output. */
void bl_report_dropped_events(json_t *fields, uint64_t n_more);

#endif
