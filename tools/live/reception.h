/* What becomes of received frames: payloads, pcap, events, and the closing summary. */
#ifndef BEAMLOOP_TOOLS_LIVE_RECEPTION_H
#define BEAMLOOP_TOOLS_LIVE_RECEPTION_H

#include "common/datagrams.h"
#include "monitor/monitor.h"

#include "mac/reassembly.h"
#include "output/annotations.h"
#include "output/events.h"
#include "output/export.h"
#include "output/pcap.h"

#include <stdatomic.h>

typedef struct {
    const cli_options *options;
    const bl_rx_config *config;
    bl_radio *radio;
    monitor *monitor;
    bl_output out, pcap_file, events;
    bl_pcap pcap;
    bl_arena arena;
    bl_export export;
    bl_annotations annotations;
    datagrams datagrams;
    bl_transfers transfers;
    uint64_t n_bytes, n_pattern_bits, n_bit_errors;
    uint64_t n_withheld; /* the first samples, which went to a calibration instead */
    int n_holes;
    char holes[200]; /* the first few, for the summary */
    atomic_bool output_failed;
    bool ended;
    bool stopped_early; /* the input had not ended */
} reception;

/* Opens the outputs, and leaves existing files as they are. */
bool reception_open(reception *reception, const cli_options *options, const bl_rx_config *config,
                    bl_radio *radio, bl_file_set *files, bl_error *error);

/* Replaces them. */
bool reception_start(reception *reception, bl_error *error);

/* For bl_rx_config. */
void reception_on_frame(void *reception, const bl_frame *frame);

/* Diagnoses, and writes the summary. It takes over the further fields. */
void reception_end(reception *reception, const bl_rx_stats *stats, json_t *more);

/* Whether every packet that was sent is known to have arrived. */
bool reception_is_complete(const reception *reception, const bl_rx_stats *stats);

bool reception_close(reception *reception, bl_error *error);

#endif
