/*
 * Timing and CFO tracking through a frame, block by block. With tau_b the paths' mean delay in
 * block b, and t_b the block's middle, both in samples:
 *
 *   clock error = -(tau_b - tau_0) / (t_b - t_0)
 *
 * The windows follow tau_b in whole samples, and each block's residual CFO is added to the sync
 * estimate. The CFO and SINRs that a frame reports are the means over its blocks.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_TRACK_H
#define BEAMLOOP_WAVEFORM_CDMA_TRACK_H

#include "waveform/cdma/format.h"

/* A sync estimate: where the paths' middle starts, and the CFO in cycles for each sample. */
typedef struct {
    uint64_t start;
    double cfo_cycles;
} bl_cdma_sync;

/* What a receiver has measured of a frame, block by block. */
typedef struct {
    bl_cdma_sync sync;
    int shift, max_shift; /* of the windows, to follow the clock */
    int n_blocks;
    double cfo_gain;
    double first_middle, cfo_cycles, delay_samples, clock_error, sinr, antenna_sinr;
} bl_cdma_track;

/* How far a receiver may read outside a frame of so many symbols. */
int bl_cdma_margin(const bl_cdma_format *format, int n_symbols);

typedef struct {
    float gain; /* brings all antennas, less their DC, to unit power; 0 for silence */
    bl_cf32 dc[BL_MAX_ANTENNAS]; /* 0 where the mean does not stand out */
} bl_cdma_level;

/* Over at least a search window, so that the mean takes next to nothing from the signal. */
bl_cdma_level bl_cdma_measure_level(const bl_samples *samples, uint64_t start, int n_samples);

bl_cdma_track bl_cdma_track_start(const bl_cdma_format *format, const bl_cdma_sync *sync,
                                  int n_symbols, bool short_blocks);

/* Where a symbol now lies. */
bl_cdma_sync bl_cdma_track_at(const bl_cdma_track *track, const bl_cdma_format *format, int symbol);

/* Takes a block's delay and residual CFO, in turns for each symbol, around symbol `middle`. */
void bl_cdma_track_block(bl_cdma_track *track, const bl_cdma_format *format, double middle,
                         double late_samples, double turns, double sinr, double antenna_sinr);

void bl_cdma_report(const bl_cdma_track *track, double rate_hz, bl_frame *frame);

#endif
