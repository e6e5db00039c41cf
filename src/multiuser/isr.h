/*
 * Interference subspace rejection (ISR). All that is not the wanted symbol is rebuilt from
 * decisions as one vector I: other users, other subcarriers and neighbouring symbols. With Y the
 * chips and V the wanted signature:
 *
 *   Pi = 1 - I I^H / |I|^2,    s = (Pi V)^H Y / |Pi V|^2
 *
 * Unlike subtraction, the projection bears an error in the scale of I. Only after it is the wanted
 * user's CFO estimated, in a closed loop. pic.h rebuilds the users.
 *
 * Source: B. Smida, S. Affes, K. Jamaoui and P. Mermelstein, "A Multicarrier-CDMA Receiver with
 * Full Interference Suppression and Carrier Frequency Offset Recovery", 2005.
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

    double turns; /* the wanted user's CFO for each symbol: the loop's start, and its result */
    bl_periodogram periodogram;
    bl_cf32 *decided, *mrc_symbols;
} bl_isr;

void bl_isr_init(bl_isr *isr, bl_arena *arena, const bl_spreading *spreading, int n_antennas,
                 int n_users, int user, int max_symbols);

/*
 * block->x holds chips, with BL_PIC_MARGIN symbols more on either side. block->known and
 * `symbols` hold a run for each substream, `stride` apart. The symbols come with the offset taken
 * out.
 */
void bl_isr_run(bl_isr *isr, const bl_block *block, int stride, bl_cf32 *symbols);

typedef enum { BL_REJECT_NOTHING, BL_REJECT_OTHER_USERS, BL_REJECT_ALL } bl_rejection;

/* The formula above for any user that has been rebuilt: a run of symbols for each substream. */
void bl_isr_reject(const bl_pic *pic, const bl_pic_user *user, bl_rejection how, bl_cf32 *symbols,
                   int stride);

#endif
