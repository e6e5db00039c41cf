/*
 * The base's mc-cdma uplink: the receiver for every user that `rx` has, which hears the runs alone.
 * Each thread has one, and takes its share of the codes.
 */
#ifndef BEAMLOOP_CELL_CDMA_BANK_H
#define BEAMLOOP_CELL_CDMA_BANK_H

#include "waveform/ofdma/layout.h"

#include <beamloop/rx.h>

typedef struct {

    bool is_member; /* set before a run */
    bool found;     /* a header of the cell's length and MCS, in this run */
    bl_frame frame; /* its samples count from the run's first */
    uint8_t *packet;
} bl_cdma_listener;

typedef struct {
    const bl_layout *layout;
    int n_receivers;
    bl_rx *receivers[BL_MAX_THREADS];
    bl_cdma_listener *listeners; /* for each code */
} bl_cdma_bank;

/* Close it even if this fails. A zeroed bank may be closed too. */
bool bl_cdma_bank_open(bl_cdma_bank *bank, bl_arena *arena, const bl_layout *layout, int n_antennas,
                       const bl_multiuser *multiuser, int n_threads, bl_error *error);
void bl_cdma_bank_close(bl_cdma_bank *bank);

/* Takes each cell frame of a run. After the last, the listeners hold what it found. */
void bl_cdma_bank_receive(bl_cdma_bank *bank, int receiver, int place, const bl_samples *frame);

#endif
