/* What `base`, `mobile` and `link` share: a radio that goes both ways, and traffic. */
#ifndef BEAMLOOP_TOOLS_LIVE_STATION_H
#define BEAMLOOP_TOOLS_LIVE_STATION_H

#include "api/radio_report.h"
#include "live/traffic.h"
#include "monitor/monitor.h"

#include "pipeline/node.h"
#include "radio/recorder.h"
#include "waveform/ofdma/layout.h"

#define STATION_OPTIONS                                                                          \
    BL_RADIO_RX_KEYS BL_RADIO_TX_KEYS "tx-channels calibration duration profile set in out tun " \
                                      "record require-complete events seed quiet "

typedef struct {
    traffic traffic;
    bl_arena arena;
    const bl_options *options;
    bl_layout layout; /* of a cell */
    bl_radio *radio;
    bl_node node;
    const bl_radio_info *info;
    bl_recorder *recorder;
    monitor *monitor; /* or NULL */
    bl_file_set files;
    bl_output events;
    double radio_delay_samples;
    uint64_t seed;
} station;

/* delay_path is the file from `loopback --save`, or NULL. */
bool station_open(station *station, const bl_options *options, bool is_base, const char *delay_path,
                  bl_error *error);

/* The same for a link, which has its own profile and outputs. */
bool station_open_link(station *station, const bl_options *options, bl_profile *profile,
                       bl_error *error);

/* Writes the start event, takes over fields, and runs the node, whose `pull` is set. */
bool station_run(station *station, const char *command, json_t *fields, bl_error *error);

/* A sample's time in seconds, as a field. */
json_t *station_time(const station *station, double sample);

/* Writes the summary, and takes over fields. */
void station_end(station *station, json_t *fields);

/* Returns false, with the error set, unless `ok` and closing both are. */
bool station_close(station *station, bool ok, bl_error *error);

#endif
