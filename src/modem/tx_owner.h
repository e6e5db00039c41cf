/* A transmitter from bl_tx_open is part of a larger whole, which bl_tx_destroy hands over to. */
#ifndef BEAMLOOP_MODEM_TX_OWNER_H
#define BEAMLOOP_MODEM_TX_OWNER_H

#include <beamloop/tx.h>

typedef struct bl_tx_owner bl_tx_owner;
struct bl_tx_owner {
    void (*destroy)(bl_tx_owner *owner);
};

/* owner may be NULL. */
void bl_tx_set_owner(bl_tx *tx, bl_tx_owner *owner);
bl_tx_owner *bl_tx_get_owner(const bl_tx *tx);

#endif
