/*
 * The symbols of a CDMA frame, before they are spread. W is the search window's length.
 *
 *   | chirp: 2 W | marker: W | header, then payload, with every tenth symbol a pilot |
 *
 * Users may all start at once, with the same data. So each has a chirp of its own rate, and all
 * later symbols are multiplied by its own random signs, which alone make the marker and the pilots.
 * Any W symbols of the chirp, times its conjugate, are a tone: one look in every W finds a frame.
 */
#ifndef BL_WAVEFORM_CDMA_FRAME_H
#define BL_WAVEFORM_CDMA_FRAME_H

#include "waveform/packing.h"

enum { BL_CDMA_RUN = 9 }; /* data symbols between pilots */

typedef struct {
    int window, n_preamble;
    int max_symbols;
    bl_packing packing;
} bl_cdma_frame;

/* Packets are as long as fit symbol_limit, up to a limit of their own. */
void bl_cdma_frame_init(bl_cdma_frame *frame, bl_arena *arena, int window, int symbol_limit);

/* Where a data symbol goes. The header's come first. */
static inline int bl_cdma_place(const bl_cdma_frame *f, int data_symbol)
{
    return f->n_preamble + data_symbol + data_symbol / BL_CDMA_RUN;
}

static inline int bl_cdma_header_end(const bl_cdma_frame *f)
{
    return bl_cdma_place(f, BL_HEADER_SYMBOLS - 1) + 1;
}

int bl_cdma_n_symbols(const bl_cdma_frame *frame, const bl_packet *packet);

/* How far the chirp's frequency moves with each symbol, in turns. */
double bl_cdma_chirp_rate(int user);

/* Writes a user's first n symbols as far as anyone knows them, with 0 for the data. */
void bl_cdma_write_known(const bl_cdma_frame *frame, int user, int n, bl_cf32 *symbols);

/* Puts data symbols in their places among those. */
void bl_cdma_put(const bl_cdma_frame *frame, int user, int first, int count, const bl_cf32 *data,
                 bl_cf32 *symbols);

/* The reverse, for received symbols and their SINR. Both may work in place. */
void bl_cdma_take(const bl_cdma_frame *frame, int user, int first, int count,
                  const bl_cf32 *symbols, const float *sinr, bl_cf32 *data, float *data_sinr);

/* Writes a whole frame, and returns its length. work has room for as much. */
int bl_cdma_write(const bl_cdma_frame *frame, bl_packer *packer, const bl_packet *packet,
                  bl_cf32 *symbols, bl_cf32 *work);

#endif
