/* What becomes of received frames: payloads, pcap, events, and the closing summary. */
#ifndef BEAMLOOP_API_RECEPTION_H
#define BEAMLOOP_API_RECEPTION_H

#include "api/datagrams.h"
#include "api/payload_files.h"

#include "diagnosis/recent.h"
#include "mac/reassembly.h"
#include "output/annotations.h"
#include "output/events.h"
#include "output/export.h"
#include "output/pcap.h"

#include <stdatomic.h>

/* Whoever displays a run. Each function may be NULL. */
typedef struct {
    void (*begin)(void *context, bl_output *events);
    void (*see_frame)(void *context, const bl_frame *frame);
    void (*stop)(void *context); /* the samples have ended */
    void (*end)(void *context, const bl_finding *findings, int n_findings);
    void *context;
} bl_observer;

typedef struct {
    const bl_options *options;
    const bl_rx_config *config;
    bl_radio *radio;
    bl_observer observer;
    bl_payload_files payloads;
    bool has_unfiled_user;
    bool gave_payload[UINT8_MAX + 1]; /* by user */
    int n_users;                      /* that did */
    bl_output pcap_file, events;
    bl_pcap pcap;
    bl_arena arena;
    bl_export export;
    bl_annotations annotations;
    bl_datagrams datagrams;
    bl_transfers transfers;
    bl_stream_tally streams;
    uint64_t n_bytes, n_pattern_bits, n_bit_errors;
    _Atomic uint64_t n_withheld; /* the first samples, which went to a calibration instead */
    int n_holes;
    char holes[200];  /* the first few, for the summary */
    atomic_bool stop; /* an output has failed, or the caller has had enough */
    bool ended;
    bool stopped_early; /* the input had not ended */
} bl_reception;

/* Opens the outputs, and leaves existing files as they are. */
bool bl_reception_open(bl_reception *reception, const bl_options *options,
                       const bl_rx_config *config, bl_radio *radio, bl_error *error);

/* Replaces them. */
bool bl_reception_start(bl_reception *reception, bl_error *error);

/* Moves the frame to the device's count of samples, and gives it to each output. */
void bl_reception_take(bl_reception *reception, bl_frame *frame);

/* The stats as a summary's fields, in the device's samples. */
json_t *bl_reception_stats(const bl_reception *reception, const bl_rx_stats *stats, int n_antennas);

/* Diagnoses, and writes and returns the summary. It takes over the further fields. */
json_t *bl_reception_end(bl_reception *reception, const bl_rx_stats *stats, json_t *more);

bool bl_reception_close(bl_reception *reception, bl_error *error);

#endif
