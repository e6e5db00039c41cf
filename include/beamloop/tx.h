/* The transmitter: a packet in, a frame of samples out. */
#ifndef BEAMLOOP_TX_H
#define BEAMLOOP_TX_H

#include <beamloop/profile.h>

BL_BEGIN_DECLS

/* wifi frames carry the first three fields only. */
typedef struct {
    const uint8_t *data;
    size_t n_bytes; /* without the checksum; 0 only in the one packet of an empty transfer */
    bl_mcs mcs;
    uint32_t sequence; /* from 0 in each transfer */
    uint8_t user;
    uint8_t transfer;    /* a tag that tells one transfer from the next */
    uint8_t copies_left; /* how many more times the whole transfer will be sent */
    bool last;           /* the transfer's highest sequence number */
    bool pattern;        /* data is bl_test_pattern(sequence) */
} bl_packet;

typedef struct bl_tx bl_tx;

bl_tx *bl_tx_create(const bl_profile *profile, bl_error *error);
void bl_tx_destroy(bl_tx *tx);

/*
 * Cross-fades each symbol into the next over n_samples, which keeps the spectrum clean. That much
 * of the prefix is lost to echoes, and frames grow by as much. -1 takes the waveform's usual
 * length.
 */
bool bl_tx_set_edge(bl_tx *tx, int n_samples, bl_error *error);

/* The mean power density from a fifth past the band's edges outwards, against that inside; NaN if
 * the band leaves no such room. It is measured on a frame of the test pattern. */
double bl_tx_out_of_band_db(bl_tx *tx);

size_t bl_tx_max_packet_bytes(const bl_tx *tx);

/*
 * Returns the frame, which tx owns and the next call overwrites, or NULL if the profile cannot
 * carry the packet. Its mean power is BL_TX_LEVEL_DBFS, and no sample's magnitude reaches 1.
 */
const bl_cf32 *bl_tx_frame(bl_tx *tx, const bl_packet *packet, size_t *n_samples, bl_error *error);

/*
 * The same for a CDMA downlink: one packet for each of several users, at equal power. All start
 * together, and the frame is as long as the longest.
 */
const bl_cf32 *bl_tx_frames(bl_tx *tx, const bl_packet *packets, int n_packets, size_t *n_samples,
                            bl_error *error);

/* The payload that both ends know, for counting bit errors. */
void bl_test_pattern(uint32_t sequence, uint8_t *data, size_t n_bytes);

BL_END_DECLS
#endif
