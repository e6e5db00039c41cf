/*
 * An OFDM burst. The ofdm and wifi waveforms differ only in the tables and rules gathered here.
 *
 *   |    STF     | training symbols | header symbols | payload symbols ... |
 *                  symbol 0
 *
 * The short training field (STF) is periodic: a chirp in ofdm, where it is the detector's sync
 * field too. The training symbols give the channel estimate. The payload is one codeword of
 * coding/codec.h, padded to a whole symbol.
 *
 * With dense pilots, a whole symbol of pilots follows every third symbol of the header and of the
 * payload, and ends each. Symbols are numbered without these, and slots with them.
 */
#ifndef BEAMLOOP_WAVEFORM_OFDM_FORMAT_H
#define BEAMLOOP_WAVEFORM_OFDM_FORMAT_H

#include "array/channel_interp.h"
#include "coding/mapper.h"
#include "kernels/fft.h"
#include "sync/preamble_detector.h"
#include "waveform/header.h"

enum { BL_MAX_PILOTS = 96, BL_PILOT_PERIOD = 127 };
enum { BL_MAX_HEADER_CODED = BL_MAX_CODED_PER_BYTE * BL_MAX_HEADER_BYTES };

typedef struct bl_format bl_format;

/*
 * The part of a burst that leaves several antennas, as branches (802.11's space-time streams). The
 * first n_paired spatial streams take two branches each, in Alamouti's code, and the others one:
 *
 *                  symbol 2i     symbol 2i + 1
 *   branch 2j         a               b
 *   branch 2j + 1   -conj(b)        conj(a)
 *
 * Either the whole burst is branched, and `first` is 0. Or all antennas send the same up to the
 * header's end, and the branches then have training of their own.
 */
typedef struct {
    int count; /* 0 if the burst has no such part; 1 is a single stream with a channel of its own */
    int n_streams, n_paired;
    int first, n_training; /* symbols */
    const float *training; /* planes: [symbol][BL_MAX_STREAMS] */
    int training_at,
        payload_at; /* useful parts, if `first` is not 0. The STF fills any gap before them */
    int payload_prefix;
    float (*pilot)(const bl_format *format, int symbol, int branch, int pilot);
    /* For the transmitter, in samples. A cyclic shift of d turns subcarrier k by -k d / n_fft. */
    int lags[BL_MAX_STREAMS], common_shifts[BL_MAX_STREAMS], shifts[BL_MAX_STREAMS];
    int n_common_used; /* subcarriers before `first`, if they are fewer */
} bl_branches;

struct bl_format {
    int n_fft, n_prefix;
    int first_bin, n_span, n_bins; /* rows hold subcarriers from first_bin on; n_bins is padded */
    int n_used, n_pilots;
    float *subcarrier, *data_mask; /* rows */
    int pilot_bins[BL_MAX_PILOTS];
    float pilot_signs[BL_MAX_PILOTS], polarity[BL_PILOT_PERIOD];

    bool dense_pilots, differential;
    bl_mode mode; /* n_streams is at least 1 */
    bl_branches branches;

    bl_preamble preamble;
    int n_stf; /* the STF's samples */

    double default_cfo_subcarriers, max_cfo_subcarriers;
    int n_training, training_at, training_step; /* `at` is the start of a useful part */
    float *training;                            /* planes */
    int n_header, header_at;
    bl_mapper header_mapper;
    int n_header_bits;         /* before the tail; the coded bits repeat to fill the symbols */
    uint8_t *header_scrambler; /* 0 or 1 for each of those */

    bl_mapper mappers[BL_N_MCS]; /* n_bits is 0 for an MCS that the format lacks */
    bl_interleaver interleaver;  /* of the payload, over all streams side by side */
    int max_branches;            /* in any mode */
    int n_service_bytes, max_packet_bytes, max_symbols;
    int max_aggregate_bytes; /* 0 if it has no such mode */
    const uint8_t *scrambler;
    bool is_802_11; /* its header is weakly checked, and may open an 802.11n or ac frame */

    void (*write_header)(const bl_format *format, const bl_packet *packet, uint8_t *header);
    bl_header_status (*read_header)(const bl_format *format, const uint8_t *header,
                                    bl_packet *packet, bl_mode *mode);
    /* Turns a copy of the plain format, whose `mode` is set, into that mode's. Or fails, if there
     * is none. */
    bool (*vary)(bl_format *format, bl_mcs mcs, bl_error *error);
    /* Instead of bl_format_map_header's own way, if it is not NULL. */
    void (*map_header)(const bl_format *format, const bl_packet *packet, float *planes);
    const void *tables; /* for those two */
    /* Sets the codeword's scrambler start and CRC seed. */
    void (*protect)(const bl_format *format, const bl_packet *packet, bl_codeword *codeword);
};

bl_format *bl_ofdm_format(bl_arena *arena, const bl_profile *profile);
bl_format *bl_wifi_format(bl_arena *arena);

/* For those two. used is indexed as in bl_profile; pilots are named in pilot_bins afterwards. */
void bl_format_set_grid(bl_format *format, bl_arena *arena, const bool *used);

/* Makes the mappers, once the pilots and the layout are set. */
void bl_format_complete(bl_format *format, bl_arena *arena, const bl_profile *profile,
                        bl_interleaver interleaver);

/* So many symbols, filled up to whole pairs if the format needs those. */
static inline int bl_format_whole(const bl_format *f, int n_symbols)
{
    return n_symbols + (f->branches.n_paired ? n_symbols % 2 : 0);
}

static inline int bl_format_n_known(const bl_format *f)
{
    return f->n_training + f->n_header + (f->branches.first ? f->branches.n_training : 0);
}

/* A payload's planes hold its streams side by side, so their rows are this long. */
static inline int bl_format_width(const bl_format *f)
{
    return f->mode.n_streams * f->n_bins;
}

static inline int bl_format_max_lag(const bl_format *f)
{
    return f->branches.count ? f->branches.lags[f->branches.count - 1] : 0;
}

static inline int bl_format_slot(const bl_format *f, int symbol)
{
    enum { RUN = BL_PILOT_SPACING - 1 };
    const int n_known = bl_format_n_known(f);
    if (!f->dense_pilots || symbol < f->n_training)
        return symbol;
    return symbol < n_known ? symbol + (symbol - f->n_training) / RUN
                            : symbol + (f->n_header + RUN - 1) / RUN + (symbol - n_known) / RUN;
}

/* n_symbols ends the header or the payload. */
static inline int bl_format_n_slots(const bl_format *f, int n_symbols)
{
    return bl_format_slot(f, n_symbols - 1) + 1 + f->dense_pilots;
}

static inline bool bl_format_pilots_follow(const bl_format *f, int symbol, int n_symbols)
{
    return f->dense_pilots && (symbol == n_symbols - 1 ||
                               bl_format_slot(f, symbol + 1) > bl_format_slot(f, symbol) + 1);
}

/* What a slot of training or dense pilots holds. */
static inline const float *bl_format_pilot_plane(const bl_format *f, int slot)
{
    const int symbol = slot < f->n_training ? slot : slot / BL_PILOT_SPACING % f->n_training;
    return f->training + symbol * 2 * f->n_bins;
}

/* Where a slot's useful part starts in the frame. */
static inline int bl_format_symbol_at(const bl_format *f, int slot)
{
    const bl_branches *b = &f->branches;
    if (b->first && slot >= b->first + b->n_training)
        return b->payload_at + (slot - b->first - b->n_training) * (f->n_fft + b->payload_prefix);
    if (b->first && slot >= b->first)
        return b->training_at + (slot - b->first) * (f->n_fft + f->n_prefix);
    return slot < f->n_training ? f->training_at + slot * f->training_step
                                : f->header_at + (slot - f->n_training) * (f->n_fft + f->n_prefix);
}

static inline int bl_format_n_samples(const bl_format *f, int n_slots)
{
    return bl_format_symbol_at(f, n_slots - 1) + f->n_fft;
}

static inline int bl_format_length(const bl_format *f, int n_symbols)
{
    return bl_format_n_samples(f, bl_format_n_slots(f, n_symbols));
}

static inline float bl_format_pilot(const bl_format *f, int symbol, int pilot)
{
    return f->pilot_signs[pilot] * f->polarity[(symbol - f->n_training) % BL_PILOT_PERIOD];
}

/* The payload, as the codec takes it. */
bl_codeword bl_format_codeword(const bl_format *format, const bl_packet *packet);

/* The header, as its code takes it. At rate 1/2, twice its room is the count of its coded bits. */
bl_fec_block bl_format_header_block(const bl_format *format);

/* Training and header included. */
int bl_format_n_symbols(const bl_format *format, const bl_packet *packet);

/* Room for any block with its padding. */
size_t bl_format_max_block_bytes(const bl_format *format);

/* Writes a row: each bin's frequency in cycles per sample. */
void bl_format_cycles(const bl_format *format, float *cycles);

void bl_format_add_pilots(const bl_format *format, int symbol, float *plane);

/* Writes the header's n_header planes. */
void bl_format_map_header(const bl_format *format, const bl_packet *packet, float *planes);

/* The plane of a payload symbol. It has the pilots too, unless the burst has branches. */
void bl_format_map_payload(const bl_format *format, const bl_packet *packet, const uint8_t *coded,
                           int symbol, float *plane);

/*
 * Writes a plane for each branch, with its pilots, of a symbol from branches.first on. `pair` holds
 * the streams' planes of that symbol, or in Alamouti's code of its whole pair. Training needs none.
 */
void bl_format_map_branches(const bl_format *format, int symbol, const float *pair, float *planes);

/* The first symbol of that pair, or else the symbol itself. */
static inline int bl_format_pair_start(const bl_format *f, int symbol)
{
    const int first = f->branches.first + f->branches.n_training;
    return f->branches.n_paired && symbol > first ? symbol - (symbol - first) % 2 : symbol;
}

#endif
