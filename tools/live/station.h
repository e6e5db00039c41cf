/* What `base` and `mobile` share: the cell's layout, a radio that goes both ways, and traffic. */
#ifndef BEAMLOOP_TOOLS_LIVE_STATION_H
#define BEAMLOOP_TOOLS_LIVE_STATION_H

#include "common/radio_report.h"
#include "common/traffic.h"
#include "monitor/monitor.h"

#include "radio/recorder.h"

#define STATION_OPTIONS                                                                      \
    CLI_RX_OPTIONS CLI_TX_OPTIONS "tx-channels calibration duration profile set in out tun " \
                                  "record require-complete events seed quiet "

typedef struct {
    traffic traffic; /* first, so that the streams' context is the station too */
    bl_arena arena;
    const cli_options *options;
    bl_layout layout;
    bl_radio *radio;
    const bl_radio_info *info;
    bl_recorder *recorder;
    monitor *monitor; /* or NULL */
    bl_file_set files;
    bl_output events;
    double radio_delay_samples;
    uint64_t seed, n_samples, n_lost; /* n_samples counts the lost ones too */
    uint64_t n_skipped;               /* bursts that would have been late */
    bl_cf32 *silence;
    bool real_time;
} station;

/* delay_path is the file from `loopback --save`, or NULL. */
bool station_open(station *station, const cli_options *options, bool is_base,
                  const char *delay_path, bl_error *error);

/* Writes the start event, and takes over fields. */
void station_start(station *station, const char *command, json_t *fields);

/* Counts a block that has been read, and passes the radio's events on. */
void station_count(station *station, const bl_radio_block *block);

/* From the first n_antennas. A burst that would be late is left out: it would land on others. */
bool station_send(station *station, const bl_cf32 *const *antennas, int n_antennas,
                  size_t n_samples, uint64_t at_sample, bl_error *error);

/* A sample's time in seconds, as a field. */
json_t *station_time(const station *station, double sample);

/* Writes the summary, and takes over fields. */
void station_end(station *station, json_t *fields);

/* Returns false, with the error set, unless `ok` and closing both are. */
bool station_close(station *station, bool ok, bl_error *error);

#endif
