/*
 * Puts each user's packets back into transfers: in order, once each, and with every hole reported.
 * While the sender has copies still to send, packets that follow a hole wait in a temporary file.
 */
#ifndef BEAMLOOP_MAC_REASSEMBLY_H
#define BEAMLOOP_MAC_REASSEMBLY_H

#include <beamloop/rx.h>

#include <stdio.h>

typedef struct {
    bool open, end_known;
    bl_packet newest;   /* its header only */
    uint64_t next;      /* every packet before this one is delivered or given up */
    uint64_t n_packets; /* as far as headers have shown */
    uint64_t newest_sample, period_samples; /* from one frame's start to the next */
    bool has_break, has_hole;               /* in the frames' rhythm, and in what was delivered */
    uint32_t first_crc, crc;                /* of what was delivered */
    FILE *spool, *index;
    uint64_t spool_bytes;
} bl_transfer;

typedef struct {
    void (*on_payload)(void *context, int user, const uint8_t *data, size_t n_bytes);
    /* count is 0 if the transfer's end never came, so that any number may be missing. */
    void (*on_missing)(void *context, int user, uint64_t first, uint64_t count);
    void *context;

    uint64_t n_delivered, n_missing, n_duplicates, n_transfers, n_unfinished;
    uint64_t n_spliced; /* had every packet, but failed the check in their tag */
    int failure;        /* an errno, if the temporary file failed */
    bl_transfer users[UINT8_MAX + 1];
} bl_transfers;

/* Takes good and bad frames alike: a bad one's header still shows what was sent. */
void bl_transfers_add(bl_transfers *transfers, const bl_frame *frame);

/* Delivers what still waits, and reports the remaining holes. */
void bl_transfers_end(bl_transfers *transfers);

#endif
