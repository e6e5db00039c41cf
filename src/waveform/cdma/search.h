/*
 * The frame search that the CDMA waveforms share. It steps through the stream a window of W symbols
 * at a time. Each waveform's finder supplies three stages: a CFAR detector for the chirp,
 * acquisition of timing and CFO, and the header.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_SEARCH_H
#define BEAMLOOP_WAVEFORM_CDMA_SEARCH_H

#include "waveform/cdma/track.h"

/* The first member of each waveform's finder.  */
typedef struct bl_cdma_search bl_cdma_search;
struct bl_cdma_search {
    const bl_cdma_format *format;
    double rate_hz;
    int n_extra; /* samples that a joint detector reads past the usual ones */
    /* Looks for a chirp from `position` on; then for the frame that it belongs to. */
    bool (*trigger)(bl_cdma_search *search, const bl_samples *samples, bool inside_frame);
    bool (*acquire)(bl_cdma_search *search, const bl_samples *samples, bl_cdma_sync *sync);
    bl_header_status (*read_header)(bl_cdma_search *search, const bl_samples *samples,
                                    bl_cdma_sync *sync, bl_packet *packet);
    int n_branches;                       /* of the latest frame, if it has a transmit scheme */
    uint64_t position, n_windows, latest; /* latest is where the last preamble began */
    uint64_t header_until, frame_until;   /* the ends of the latest good header and its frame */
};

void bl_cdma_search_start(void *search, uint64_t index);
uint64_t bl_cdma_search_position(const void *search);
void bl_cdma_search_confirm(void *search);
bool bl_cdma_find(void *search, const bl_samples *samples, uint64_t end, bl_job *job,
                  bl_rx_stats *stats);

/* Parts of a bl_waveform, as are the four above. */
bl_extent bl_cdma_extent(const void *format);

#endif
