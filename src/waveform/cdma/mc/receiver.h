/* The MC-CDMA receiver, from one frame's samples to equalised symbols. receiver.c has the steps. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_MC_RECEIVER_H
#define BEAMLOOP_WAVEFORM_CDMA_MC_RECEIVER_H

#include "multiuser/despread.h"
#include "multiuser/iterative.h"
#include "multiuser/recursive.h"
#include "multiuser/subspace_tracker.h"
#include "waveform/cdma/decoder.h"
#include "waveform/cdma/mc/front.h"

typedef struct {
    bl_cdma_receiver cdma;
    const bl_mc_format *format;
    bl_multiuser multiuser;
    int m, n, user, n_overlap, n_new;
    bl_mc_front front;
    bl_iterative iterative;
    bl_recursive recursive;
    bl_despreader despreader;
    bl_bootstrap bootstrap;
    bl_subspace subspace;
    bl_subspace_tracker tracker;
    bool searches_cfo; /* in each block, over a whole subcarrier */
    float *codes;      /* of all the users that are known */

    const bl_samples *samples;
    bl_cdma_level level;
    int trained_shift, n_seen; /* n_seen is as in bl_subspace_of_block */
    bool *detected;            /* for each other user: its preamble has given its signature */
    bl_cf32 *measured, *x, *z, *work;
    double preamble_delay_samples;
} bl_mc_receiver;

bl_cdma_receiver *bl_mc_receiver_create(bl_arena *arena, const bl_cdma_format *format,
                                        const bl_rx_config *config, int max_symbols);

/* From the preamble in x, the signatures of the other users that start with this one.
 */
void bl_mc_estimate_other_users(bl_mc_receiver *receiver);

#endif
