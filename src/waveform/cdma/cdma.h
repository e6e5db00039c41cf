/* What the CDMA waveforms share, beyond their frames: each symbol scales a shape of its user's own.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_CDMA_H
#define BEAMLOOP_WAVEFORM_CDMA_CDMA_H

#include "waveform/cdma/frame.h"
#include "waveform/waveform.h"

/* The first member of each waveform's format. */
typedef struct bl_cdma_format bl_cdma_format;
struct bl_cdma_format {
    bl_cdma_frame frame;
    int n_symbol, n_tail; /* samples; a shape's tail runs into the next symbols */
    /* Writes n_symbol + n_tail + n_edge samples, on any scale. */
    void (*make_shape)(const bl_cdma_format *format, int user, int stream, int n_edge,
                       bl_cf32 *shape);
};

/* The start is that of the paths' middle. */
typedef struct {
    uint64_t start;
    double cfo_cycles;
} bl_cdma_sync;

/* What a receiver has measured of a frame, block by block. */
typedef struct {
    bl_cdma_sync sync;
    int shift, max_shift; /* of the windows, to follow the clock */
    int n_blocks;
    double first_middle, cfo_cycles, delay_samples, clock_error, sinr, antenna_sinr;
} bl_cdma_track;

/* Parts of a bl_waveform. */
size_t bl_cdma_max_packet_bytes(const void *format);
bl_extent bl_cdma_extent(const void *format);
void *bl_cdma_modulator_create(bl_arena *arena, const void *format);
bl_cf32 *bl_cdma_modulate(void *modulator, const bl_packet *packets, int n_packets, int n_edge,
                          size_t *n_samples);

/* How far a receiver may read outside a frame of so many symbols. */
int bl_cdma_margin(const bl_cdma_format *format, int n_symbols);

/* The gain that brings n_samples of all antennas to unit power; 0 for silence. */
float bl_cdma_gain(const bl_samples *samples, uint64_t start, int n_samples);

bl_cdma_track bl_cdma_track_start(const bl_cdma_format *format, const bl_cdma_sync *sync,
                                  int n_symbols);

/* Where a symbol now lies. */
bl_cdma_sync bl_cdma_track_at(const bl_cdma_track *track, const bl_cdma_format *format, int symbol);

/* A block around symbol `middle` had its paths so late, and its carrier turn so much a symbol. */
void bl_cdma_track_block(bl_cdma_track *track, const bl_cdma_format *format, double middle,
                         double late_samples, double turns, double sinr, double antenna_sinr);

void bl_cdma_report(const bl_cdma_track *track, double rate_hz, bl_frame *frame);

/* The first member of each waveform's finder. It takes one look in every window of symbols. */
typedef struct bl_cdma_search bl_cdma_search;
struct bl_cdma_search {
    const bl_cdma_format *format;
    double rate_hz;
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
bool bl_cdma_find(void *search, const bl_samples *samples, uint64_t end, bl_job *job,
                  bl_rx_stats *stats);

#endif
