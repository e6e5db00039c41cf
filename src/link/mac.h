/*
 * One end of a two-way link, on a frequency each way. Every frame acknowledges the other direction
 * and reports its SINR, and carries as much of the ARQ stream as fits. It knows no radio, and no
 * time but what it is told.
 */
#ifndef BEAMLOOP_LINK_MAC_H
#define BEAMLOOP_LINK_MAC_H

#include "link/pairing.h"
#include "link/rate.h"

#include <beamloop/rx.h>

/* 1 MB is 0.1 s at the highest rate, and the host may be held up for twice that. */
#define BL_LINK_ARQ_SIZES ((bl_arq_sizes){1 << 20, 2 << 20, 32})

typedef struct {
    uint32_t link;
    uint64_t seed; /* which no two runs may share */
    int n_antennas;
    bl_link_rates rates; /* with `allowed`, and the streams that this end can send */
    double symbol_s;
    int n_cells; /* of data, in a symbol */
    bool has_file;
    bl_arq_host host; /* with one stream */
} bl_link_config;

/* Of one direction, since the start. */
typedef struct {
    uint64_t n_bytes; /* that have arrived in order */
    uint64_t n_frames, n_lost;
    bl_link_rate rate; /* of its latest data */
    double sinr_db;
} bl_link_way;

enum { BL_LINK_HISTORY = 256 };

typedef struct {
    bl_link_config config;
    bl_pairing pairing;
    double frame_s; /* the longest payload, and the unit of every timeout */
    bool is_done;   /* the caller sets it, to tell the peer */

    bl_link_way out, in;
    double round_trip_s; /* NaN until it is measured */
    uint64_t n_pairings, n_foreign_frames;

    /* All below starts anew with each pairing. */
    struct {
        double heard_s, sent_s, probed_s, ticked_s;
        bool is_confirmed, owes_ack, is_stalled, peer_has_file, peer_is_done;
        bl_link_rates rates;
        uint32_t n_sent, n_settled,
            acknowledged; /* frames; the last is the newest that the peer has had */
        struct {
            double sent_s;
            bl_link_rate rate;
            bool has_data;
        } history[BL_LINK_HISTORY];
        uint32_t newest;
        uint64_t bitmap;
        double report_db[BL_MAX_STREAMS];
    } now;
    uint8_t packet[BL_MAX_PACKET_BYTES];
} bl_link_mac;

void bl_link_mac_init(bl_link_mac *mac, const bl_link_config *config);

/* Whether its peer has been heard lately. */
bool bl_link_mac_is_up(const bl_link_mac *mac, double now_s);

/* Takes any frame, good or bad. */
void bl_link_mac_receive(bl_link_mac *mac, const bl_frame *frame, double now_s);

/* Returns false if no frame is due. Otherwise the caller must send it. Its data last until the next
 * call. */
bool bl_link_mac_next(bl_link_mac *mac, double now_s, bl_packet *packet, bl_mode *mode);

#endif
