/*
 * The cell's frame, for the loop-timed OFDMA uplink of S. Kapoor, D. Marchok and Y.-F. Huang,
 * "Adaptive Interference Suppression in Multiuser Wireless OFDM Systems Using Antenna Arrays",
 * 1999. The source gives the grid and the loop; the frame is this project's. Each one has a
 * downlink burst of the ofdm waveform, and this uplink:
 *
 *   | lead | ranging part 0 | ranging part 1 | guard | training | data, with a pilot symbol in 8 |
 *   |<--------------- 5 symbols ------------------->|<--------- a packet on each block -------->|
 *
 * Dense pilots take the first symbol and every fourth, in place of the training and those pilots.
 * FDD sends both at once; TDD the downlink first. Positions count the base's samples.
 *
 * With `uplink = mc-cdma`, a run of frames in each cycle has none of that uplink. In its place is
 * one mc-cdma frame from every member, which starts where the training would.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDMA_LAYOUT_H
#define BEAMLOOP_WAVEFORM_OFDMA_LAYOUT_H

#include "coding/mapper.h"
#include "waveform/ofdm/format.h"
#include "waveform/ofdma/grant.h"

enum {
    BL_MAX_SLOTS = 128, /* mobiles in a cell */
    BL_MAX_SHARE = 4,
    BL_MAX_FRAME_SYMBOLS = 400,
    BL_CELL_MCS_COUNT = BL_MCS_256QAM_3_4 + 1,
    /* That a carrier is averaged over, with dense pilots. Empirical: fading moves it in each. */
    BL_FADING_FRAMES = 10,

    /* A newcomer picks one code for each ranging part, and the pair is its token. */
    BL_FIRST_CODES = 16,
    BL_SECOND_CODES = 256,
    /* Members take turns with a code of their own, a quarter of its period apart. */
    BL_SOUNDING_CODE = BL_FIRST_CODES + BL_SECOND_CODES,
    BL_SOUNDERS = 4,
};

typedef struct {
    bl_profile profile; /* resolved */
    const bl_format *grid;
    double rate_hz;
    uint16_t signature; /* of all that both ends must agree on */
    int n_symbol, n_frame;
    int n_downlink, max_downlink_bytes;         /* the most that a frame may send */
    bl_mapper burst_mappers[BL_CELL_MCS_COUNT]; /* LDPC, for a burst to one mobile */
    int n_ahead;     /* frames between the last one received and the downlink that answers it */
    int grant_delay; /* frames between a downlink and the uplink that it grants */

    int ranging_at,
        n_part; /* a part is periodic, so any delay within reach leaves a whole period */
    int max_early, max_late; /* the delays that ranging can measure */
    float *codes;            /* planes over the grid's bins */

    int uplink_at, n_symbols; /* of the first symbol's prefix; training and pilots included */
    int n_training, pilot_spacing, n_known, known[BL_MAX_FRAME_SYMBOLS];
    int n_blocks, n_slots, width, n_row; /* n_row is the width as a row length */
    int bins[BL_MAX_FFT];                /* the grid's bin for each subchannel */
    float *mask, *pilots;                /* a row; planes, [layer][known symbol] */
    bl_mapper mappers[BL_CELL_MCS_COUNT];
    int packet_bytes[BL_CELL_MCS_COUNT]; /* without the CRC */
    bl_mcs lowest_mcs;                   /* that has room for data */

    bl_profile cdma_profile;
    int cdma_packet_bytes, n_cdma_samples; /* of the mc-cdma frame that fills a run */
} bl_layout;

/* Fails if the profile makes no workable cell. */
bool bl_layout_init(bl_layout *layout, bl_arena *arena, const bl_profile *profile, bl_error *error);

/* The longest message whose downlink burst fits so many samples. Negative if none does. */
int bl_layout_downlink_bytes(const bl_layout *layout, const bl_mapper *mapper, int n_samples);

/* The samples over which the downlink's symbols fade into each other. The rest is for echoes. */
static inline int bl_layout_edge(const bl_layout *l)
{
    return l->grid->n_prefix / 4;
}

/* The SINR at which each MCS loses about one short packet in a thousand. Empirical. */
extern const double bl_cell_needed_db[BL_CELL_MCS_COUNT];

/* Whether a grant may name it. */
bool bl_layout_has_mcs(const bl_layout *layout, bl_mcs mcs);

static inline bool bl_layout_has_cdma(const bl_layout *l)
{
    return l->profile.cell.uplink == BL_UPLINK_MC_CDMA;
}

/* A frame's index in its run of mc-cdma, from 0. It is negative for an OFDMA frame. */
static inline int bl_layout_cdma_place(const bl_layout *l, uint64_t frame)
{
    const bl_cell_profile *c = &l->profile.cell;
    return bl_layout_has_cdma(l)
               ? (int)((uint32_t)frame % (uint32_t)(c->ofdma_frames + c->cdma_frames)) -
                     c->ofdma_frames
               : -1;
}

static inline double bl_layout_frame_s(const bl_layout *l)
{
    return l->n_frame / l->rate_hz;
}

/* The most frames from sending a stream's bytes to their ARQ acknowledgement. */
static inline int bl_layout_round_trip(const bl_layout *l)
{
    return l->n_ahead + l->grant_delay + 1 + l->profile.cell.cdma_frames;
}

static inline bool bl_layout_is_known(const bl_layout *l, int symbol)
{
    return symbol < l->n_training || (l->n_symbols - 1 - symbol) % l->pilot_spacing == 0;
}

static inline int bl_layout_n_data(const bl_layout *l)
{
    return l->n_symbols - l->n_known;
}

static inline const float *bl_layout_pilot(const bl_layout *l, int layer, int known)
{
    return l->pilots + (layer * l->n_known + known) * 2 * l->n_row;
}

static inline const float *bl_layout_code(const bl_layout *l, int code)
{
    return l->codes + code * 2 * l->grid->n_bins;
}

/*
 * An uplink packet, as the codec takes it. Each frame and slot scrambles differently. The CRC's
 * seed is all that tells the frame's versions apart.
 */
bl_codeword bl_layout_codeword(const bl_layout *layout, uint32_t frame, const bl_placement *place,
                               bool is_version_1);

/* Room for any such packet with its CRC and padding. */
size_t bl_layout_max_block_bytes(const bl_layout *layout);

static inline int bl_grant_slot(const bl_grant *grant)
{
    return grant->block * BL_MAX_SHARE + grant->layer;
}

#endif
