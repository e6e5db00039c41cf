/*
 * The codec: the one path between a packet's bytes and its coded bits, for every waveform.
 *
 *   block = ( service bytes | data | CRC-32 | padding ) xor scrambler sequence
 *   coded = time_interleave( fec( block ) )
 *
 * The order is that of IEEE 802.11a's DATA field. A waveform describes its own variant in a
 * bl_codeword, and hands the coded bits to its mapper, mapper->n_coded for each symbol.
 */
#ifndef BEAMLOOP_CODING_CODEC_H
#define BEAMLOOP_CODING_CODEC_H

#include "coding/checksum.h"
#include "coding/mapper.h"

typedef struct {
    const bl_mapper *mapper; /* it names the code and the rate */
    int n_symbols;           /* at least bl_codec_n_symbols */
    bool time_interleaved;

    int n_service_bytes;      /* zeros before the data */
    int n_bytes;              /* of data */
    uint32_t crc_seed;        /* the CRC continues from this, which so is checked too */
    const uint8_t *scrambler; /* a sequence that, from any start, outlasts the symbols */
    int start;                /* in that, in bytes */
    /* If not 0, the decoder is not given the start. It finds it among so many, from the first seven
     * service bits. */
    int n_blind_starts;
    bool zero_padding; /* instead of the scrambler's sequence */
    /* If not NULL, the data runs on through the place of the CRC, and this checks all of it. */
    bool (*check)(const uint8_t *bytes, size_t n_bytes);
} bl_codeword;

/* Work space, for one thread. What a call returns lasts until the next call. */
typedef struct {
    uint8_t *block;
    uint8_t *coded, *interleaved; /* bits, or their LLRs */
    void *decoders[BL_FEC_COUNT];
    const uint8_t *sequence; /* that scrambled the block */
    uint32_t crc;            /* of the data as last decoded: it shows whether a retry changed any */
    int n_llrs;              /* in `coded`, of that decode */
} bl_codec;

/* max_bytes holds any block, with the padding that fills its symbols. */
void bl_codec_init(bl_codec *codec, bl_arena *arena, size_t max_bytes);
void bl_codec_init_encoder(bl_codec *codec, bl_arena *arena, size_t max_bytes);

/* The fewest symbols that hold n_bytes and their CRC. Service bytes count among n_bytes. */
int bl_codec_n_symbols(const bl_mapper *mapper, int n_bytes);

/*
 * The most such bytes that so many symbols hold, as they do any fewer: with LDPC, a longer block
 * now and then takes a symbol less. Negative if not even the CRC fits.
 */
int bl_codec_max_bytes(const bl_mapper *mapper, int n_symbols);

/* Returns the coded bits, in the order that the symbols take them. */
const uint8_t *bl_codec_encode(bl_codec *codec, const bl_codeword *codeword, const uint8_t *data);

/* Where the caller puts the LLRs of those bits, in the same order, before it decodes. */
int8_t *bl_codec_llrs(bl_codec *codec, const bl_codeword *codeword);

/* Returns whether the CRC holds. `data` gets the decisions either way, and the CRC behind them. */
bool bl_codec_decode(bl_codec *codec, const bl_codeword *codeword, uint8_t *data);

/* The decisions on the coded bits that were just decoded, right or wrong, for decision feedback. */
const uint8_t *bl_codec_reencode(bl_codec *codec, const bl_codeword *codeword);

/* For a header, which has a check of its own: n_bytes with no CRC and no scrambling. */
const uint8_t *bl_codec_encode_bare(bl_codec *codec, const bl_codeword *codeword,
                                    const uint8_t *bytes);
void bl_codec_decode_bare(bl_codec *codec, const bl_codeword *codeword, uint8_t *bytes);

#endif
