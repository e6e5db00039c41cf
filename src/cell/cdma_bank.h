/* The base's mc-cdma receivers: an ordinary one for each code, which hears the runs alone. */
#ifndef BEAMLOOP_CELL_CDMA_BANK_H
#define BEAMLOOP_CELL_CDMA_BANK_H

#include "waveform/ofdma/layout.h"

#include <beamloop/rx.h>

typedef struct {
    const bl_layout *layout;
    bl_rx *rx;
    bool found;     /* a header of the cell's length and MCS, in this run */
    bl_frame frame; /* its samples count from the run's first */
    uint8_t *packet;
} bl_cdma_listener;

typedef struct {
    int n_codes;
    bl_cdma_listener *listeners;
} bl_cdma_bank;

/* Close it even if this fails. A zeroed bank may be closed too. */
bool bl_cdma_bank_open(bl_cdma_bank *bank, bl_arena *arena, const bl_layout *layout, int n_antennas,
                       const bl_multiuser *multiuser, bl_error *error);
void bl_cdma_bank_close(bl_cdma_bank *bank);

/* Takes each cell frame of a run. After the last, the listener holds what it found. */
void bl_cdma_bank_receive(bl_cdma_bank *bank, int code, int place, const bl_samples *frame);

#endif
