/* A profile names a waveform and its settings. Both ends of a link need the same one. */
#ifndef BEAMLOOP_PROFILE_H
#define BEAMLOOP_PROFILE_H

#include <beamloop/types.h>

BL_BEGIN_DECLS

enum { BL_MIN_FFT = 64, BL_MAX_FFT = 2048, BL_MAX_CHIPS = 128, BL_MAX_COPIES = 8 };

typedef enum {
    BL_WAVEFORM_OFDM,
    BL_WAVEFORM_WIFI,
    BL_WAVEFORM_OFDMA,
    BL_WAVEFORM_MC_CDMA,
    BL_WAVEFORM_MC_DS_CDMA
} bl_waveform_kind;

/* The values go on the air in the ofdm header. */
typedef enum {
    BL_MCS_BPSK_1_2,
    BL_MCS_QPSK_1_2,
    BL_MCS_QPSK_3_4,
    BL_MCS_16QAM_1_2,
    BL_MCS_16QAM_3_4,
    BL_MCS_64QAM_2_3,
    BL_MCS_64QAM_3_4,
    BL_MCS_256QAM_3_4, /* ofdm only */
    BL_MCS_BPSK_3_4,   /* wifi and mc-ds-cdma only */
    BL_MCS_DBPSK_1_2,  /* these three: mc-ds-cdma only */
    BL_MCS_DQPSK_1_2,
    BL_MCS_D8PSK_1_2,
    BL_MCS_COUNT,                    /* of those above; it keeps its value for compiled programs */
    BL_MCS_64QAM_5_6 = BL_MCS_COUNT, /* ofdm and 802.11n only */
    BL_MCS_256QAM_5_6,               /* ofdm only */
    BL_N_MCS
} bl_mcs;

typedef enum { BL_FEC_CONVOLUTIONAL, BL_FEC_LDPC } bl_fec_kind;

enum { BL_MAX_STREAMS = 4 };

/* What only the ofdma profile has. Zero is each field's default. */
typedef struct {
    double symbol_rate_hz;
    int frame_symbols;
    int user_subchannels;
    int n_blocks; /* of user_subchannels each, that the base hands out */
    int share;    /* the most mobiles on one block */
    enum { BL_DUPLEX_FDD, BL_DUPLEX_TDD } duplex;
    double uplink_offset_hz;
    bool has_uplink_offset; /* so that 0 is not taken for the default */
    enum { BL_LOOP_TIMING_ON, BL_LOOP_TIMING_OFF } loop_timing;
    double target_sinr_db;
    enum { BL_UPLINK_OFDMA, BL_UPLINK_MC_CDMA } uplink;
    /* With mc-cdma, the uplink's cycle: OFDMA frames, then a run that one mc-cdma frame fills. */
    int ofdma_frames, cdma_frames;
    bl_mcs cdma_mcs;
} bl_cell_profile;

typedef enum {
    BL_CODE_ORTHOGONAL_GOLD,
    BL_CODE_GOLD,
    BL_CODE_WALSH,
    BL_CODE_RANDOM
} bl_code_family;

/* What only the CDMA profiles have. Zero is each field's default. */
typedef struct {
    bl_code_family code;
    int n_chips;
    int n_fingers; /* the receiver's: paths a chip apart */

    /* Only mc-ds-cdma has these. */
    bool multitone; /* take the defaults of mt-cdma */
    int n_substreams;
    int n_copies;     /* the subcarriers that carry each symbol */
    int spacing;      /* of the subcarriers, in symbol rates */
    int chip_samples; /* without the prefix */
    enum { BL_SHAPING_USUAL, BL_SHAPING_NONE, BL_SHAPING_RRC } shaping;
    double rolloff;
} bl_cdma_profile;

/* How a downlink uses several antennas. */
typedef enum {
    BL_SCHEME_NONE,
    BL_SCHEME_BEAMFORM, /* one steered subarray */
    BL_SCHEME_BSTD,     /* the subarray that the receiver asks for */
    BL_SCHEME_STTD,     /* space-time spreading on lone antennas */
    BL_SCHEME_SSTS,     /* the same on steered subarrays */
    BL_SCHEME_DSTS,     /* the differential forms of those two */
    BL_SCHEME_DSSTS
} bl_scheme;

/* Fill it with bl_profile_load, and change it with bl_profile_set. */
typedef struct {
    bl_waveform_kind waveform;
    int n_fft;    /* 0: the waveform's usual */
    int n_prefix; /* -1: the same */
    /* Subcarrier k is used[k + BL_MAX_FFT / 2]. None set: the usual share of n_fft, around DC. */
    bool used[BL_MAX_FFT];
    bl_cell_profile cell;
    bool dense_pilots; /* a whole symbol of them in every four, for fast fading */
    bool differential; /* needs dense pilots, and allows only BPSK and QPSK */
    bl_cdma_profile cdma;
    bl_scheme scheme;
} bl_profile;

/* name_or_path is a built-in profile, such as "ofdm", "wifi" or "mc-cdma", or an INI file. */
bool bl_profile_load(bl_profile *profile, const char *name_or_path, bl_error *error);

/* Takes any key of a profile file. bl_profile_check tells whether the keys fit together. */
bool bl_profile_set(bl_profile *profile, const char *key, const char *value, bl_error *error);
bool bl_profile_check(const bl_profile *profile, bl_error *error);

const char *bl_profile_name(const bl_profile *profile);

/* How many users a CDMA profile has codes for; 0 for any other. */
int bl_profile_n_codes(const bl_profile *profile);

/* The waveform's usual sample rate. */
double bl_profile_rate_hz(const bl_profile *profile);

/* "qpsk-1/2" and so on; NULL for a value that is no MCS. */
const char *bl_mcs_name(bl_mcs mcs);

/* Takes a name, or for wifi also a rate in Mbit/s. Fails if the profile lacks that MCS. */
bool bl_mcs_parse(const bl_profile *profile, const char *text, bl_mcs *mcs, bl_error *error);

/* The 802.11a/g rate that uses this MCS, or 0 if there is none. */
int bl_mcs_wifi_mbps(bl_mcs mcs);

BL_END_DECLS
#endif
