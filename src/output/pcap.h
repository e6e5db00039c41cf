/* Good frames as a pcap file: wifi as radiotap with the checksum, others as bare payloads. */
#ifndef BEAMLOOP_OUTPUT_PCAP_H
#define BEAMLOOP_OUTPUT_PCAP_H

#include "core/files.h"

#include <beamloop/rx.h>

typedef struct {
    bl_output *output;
    struct pcap_dumper *dumper;
    bool radiotap;
    double rate_hz, freq_hz;
    uint32_t n_aggregates; /* so far, which numbers them */
} bl_pcap;

/* Starts the output, which stays the caller's to close. rate_hz is that of the frames' times, and
 * freq_hz their carrier, or 0. */
bool bl_pcap_start(bl_pcap *pcap, bl_output *output, bl_waveform_kind waveform, double rate_hz,
                   double freq_hz, bl_error *error);

void bl_pcap_write(bl_pcap *pcap, const bl_frame *frame);

#endif
