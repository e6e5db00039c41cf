/*
 * Interference subspace rejection, after B. Smida, S. Affes, K. Jamaoui and P. Mermelstein (2005).
 *
 * All that is not the wanted symbol is rebuilt from decisions as one vector: other users, other
 * subcarriers and neighbouring symbols. That vector is projected out, which unlike subtraction
 * bears an error in its scale. Only then is the wanted user's carrier offset measured, in a closed
 * loop.
 */
#ifndef BEAMLOOP_MULTIUSER_ISR_H
#define BEAMLOOP_MULTIUSER_ISR_H

#include "dsp/periodogram.h"
#include "multiuser/pic.h"

typedef struct {
    bl_pic pic;
    int user;
    int n_passes;      /* of decisions and rejection; 0 is plain maximal-ratio combining */
    float enough_sinr; /* for QPSK: passes end there. 0 runs them all */
    /* For comparisons. */
    bool keep_offset, keep_own_interference;

    double turns; /* the wanted user's offset for each symbol: where the loop starts, and ends */
    bl_periodogram periodogram;
    bl_cf32 *total, *decided, *mrc_symbols;
} bl_isr;

void bl_isr_init(bl_isr *isr, bl_arena *arena, const bl_spreading *spreading, int n_antennas,
                 int n_users, int user, int max_symbols);

/*
 * block->x holds chips, with BL_PIC_MARGIN symbols more on either side. block->known and
 * `symbols` hold a run for each substream, `stride` apart. The symbols come with the offset taken
 * out.
 */
void bl_isr_run(bl_isr *isr, const bl_block *block, int stride, bl_cf32 *symbols);

#endif
