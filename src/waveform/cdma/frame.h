/*
 * The symbols of a CDMA frame, before they are spread. W is the search window's length.
 *
 *   | chirp: 2 W | timing field: W | header, then payload, with every tenth symbol a pilot |
 *
 * Users may all start at once, with the same data. So each has a chirp of its own rate r, a
 * Zadoff-Chu sequence:
 *
 *   d[i] = exp(2 pi j r i (i + 1) / 2),    r = root / 131
 *
 * Any W symbols of the chirp, times its conjugate, are a tone, so one search in every W finds a
 * frame. All later symbols are multiplied by the user's own random signs, which alone make the
 * timing field and the pilots.
 *
 * A user's substreams run side by side. They share the chirp, and the data is dealt out among them.
 * A symbol index counts all of a substream's symbols, and a data index only those that carry data.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_FRAME_H
#define BEAMLOOP_WAVEFORM_CDMA_FRAME_H

#include "waveform/cdma/packing.h"

/* Lengths count the symbols of one substream. */
typedef struct {
    int window, n_preamble, n_streams;
    int n_block, n_trailer; /* a transmit scheme fills its last block, and may add a sounding */
    int header_end, max_symbols;
    bl_packing packing;
} bl_cdma_frame;

/* Packets are as long as fit a few million samples, up to a limit of their own. */
void bl_cdma_frame_init(bl_cdma_frame *frame, bl_arena *arena, const bl_profile *profile,
                        int window, int n_streams, int symbol_samples);

int bl_cdma_n_symbols(const bl_cdma_frame *frame, const bl_packet *packet);

enum { BL_PREAMBLE_ID_SHIFT = 8 }; /* above the user's number */

/* Each of a user's preamble IDs has its own chirp and signs. The result stands in for `user` below.
 */
static inline int bl_cdma_preamble_seed(int user, int preamble_id)
{
    return user + (preamble_id << BL_PREAMBLE_ID_SHIFT);
}

float bl_cdma_sign(int user, int stream, int symbol_index);

/* How far the chirp's frequency moves with each symbol, in turns. */
double bl_cdma_chirp_rate(int user);

/* Writes a substream's first n symbols as far as they are known beforehand, with 0 for the data. */
void bl_cdma_write_known(const bl_cdma_frame *frame, int user, int stream, int n, bl_cf32 *symbols);

/* One frame's symbols, as a run for each substream, `stride` apart. */
typedef struct {
    const bl_cdma_frame *frame;
    int stride;
    bl_cf32 *sent;     /* as far as they are known or decided; else 0 */
    bl_cf32 *received; /* equalised */
    float *sinr;       /* of each, for its LLRs */

    bl_packer packer;
    bl_cf32 *data;
    float *data_sinr;
} bl_cdma_symbols;

void bl_cdma_symbols_init(bl_cdma_symbols *symbols, bl_arena *arena, const bl_cdma_frame *frame,
                          int max_symbols);

/* Each fills `sent`: up to the header's end without the header, without the payload, or whole. The
 * last two return the frame's length. */
void bl_cdma_expect_header(bl_cdma_symbols *symbols, int user);
int bl_cdma_expect_payload(bl_cdma_symbols *symbols, const bl_packet *packet);
int bl_cdma_write(bl_cdma_symbols *symbols, const bl_packet *packet);

/* From `received` and `sinr`. Another user's header counts as damaged. */
bl_header_status bl_cdma_read_header(bl_cdma_symbols *symbols, int user, bl_packet *packet);
bool bl_cdma_read_payload(bl_cdma_symbols *symbols, bl_packet *packet, uint8_t *data);

#endif
