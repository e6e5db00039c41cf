/* The inside of what bl_tx_open makes, for sender.c and sender_setup.c. */
#ifndef BEAMLOOP_API_SENDER_H
#define BEAMLOOP_API_SENDER_H

#include "api/aiming.h"
#include "api/payload.h"
#include "modem/tx_owner.h"

#include <jansson.h>
#include <stdatomic.h>

typedef struct {
    bl_arena arena;
    bl_tx_owner owner;
    const bl_options *options;
    bl_profile profile;
    bl_payload *payloads; /* one for each user */
    int n_payloads;
    uint8_t *subframes; /* the data of an aggregate's packets */
    bl_tx *tx;
    int n_antennas; /* that the mode needs */
    bl_aiming aiming;
    bl_radio *radio;
    bl_output events;
    double out_of_band_db;
    uint64_t n_frames, n_bytes, n_samples;
    uint64_t n_flushed; /* the frames that silence has followed */
    bool sent_last;
    bool joins_frames; /* into one burst, which keeps ahead of a running clock */
    atomic_bool stop;
    json_t *summary; /* once it has ended */
} bl_sender;

/* Opens all that the options name. After a failure, the caller closes whatever is open. */
bool bl_sender_set_up(bl_sender *sender, bl_error *error);

#endif
