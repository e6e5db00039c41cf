/* The transmitter: a packet in, a frame of samples out. */
#ifndef BEAMLOOP_TX_H
#define BEAMLOOP_TX_H

#include <beamloop/array.h>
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

/* How an ofdm or wifi frame is coded and spread over antennas. Its header tells the receiver. All
 * zero is the plain frame. */
typedef struct {
    bl_fec_kind code;
    int n_streams; /* spatial streams; 0 is 1 */
    /* These four are of wifi. Without the first, it is 802.11a, and all else must be zero. */
    bool ht; /* 802.11n, HT-mixed */
    bool short_guard;
    bool aggregated; /* an A-MPDU */
    uint8_t stbc;    /* how many of the streams go out on two antennas, in Alamouti's code */
    int reserved[5]; /* zero */
} bl_mode;

typedef struct bl_tx bl_tx;

bl_tx *bl_tx_create(const bl_profile *profile, bl_error *error);
void bl_tx_destroy(bl_tx *tx);

/*
 * Cross-fades each symbol into the next over n_samples, which keeps the spectrum clean. That much
 * of the prefix is lost to echoes, and frames grow by as much. -1 takes the waveform's usual
 * length.
 */
bool bl_tx_set_edge(bl_tx *tx, int n_samples, bl_error *error);

/*
 * For the frames from now on. Returns their antennas, one for each stream and each coded copy, or 0
 * if the profile has no such mode. With more than one, bl_tx_array_frames gives the frames.
 */
int bl_tx_set_mode(bl_tx *tx, const bl_mode *mode, bl_error *error);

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

/*
 * Gives a profile with a transmit scheme its array, once. chains are the outputs' measured
 * responses, with delays in the waveform's samples, or NULL.
 */
bool bl_tx_set_array(bl_tx *tx, const bl_geometry *geometry, const bl_chains *chains,
                     bl_error *error);

/* Where a user is. It holds until the next call, and starts as all zero. */
typedef struct {
    double degrees;
    uint8_t subarrays[BL_MAX_COPIES]; /* for bstd: the one for each of a bit's subcarriers */
} bl_aim;

bool bl_tx_aim(bl_tx *tx, int user, const bl_aim *aim, bl_error *error);

/*
 * As bl_tx_frames, with or without a scheme, but points at a frame for each antenna. They share its
 * power. Schemes for real symbols send a QPSK packet as BPSK, at the same code rate.
 */
bool bl_tx_array_frames(bl_tx *tx, const bl_packet *packets, int n_packets,
                        const bl_cf32 **antennas, size_t *n_samples, bl_error *error);

/* The MCS at which a packet goes out. */
bl_mcs bl_tx_actual_mcs(const bl_tx *tx, bl_mcs mcs);

/* The user whose code that user had in the latest frame: another, if it was grouped. */
int bl_tx_code_of(const bl_tx *tx, int user);

/* The payload that both ends know, for counting bit errors. */
void bl_test_pattern(uint32_t sequence, uint8_t *data, size_t n_bytes);

BL_END_DECLS
#endif
