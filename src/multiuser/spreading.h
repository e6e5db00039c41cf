/*
 * Multicarrier DS-CDMA at the chip rate. Each of a user's U substreams goes on V subcarriers, times
 * its frequency code f, and is spread in time by its time code c of N chips. Copy v of substream u
 * is on subcarrier q = v U + u, which lies o_q symbol rates from the centre. On finger l it
 * despreads as
 *
 *   z = N^-1/2 f[v] sum_t c[t] exp(-2 pi j o_q t / N) r[t + l]
 *
 * A receiver has a matched filter for each antenna and band. A band is one subcarrier, or all of
 * them where they lie close. Its outputs r are laid out [chip][antenna][band], so a symbol with its
 * echoes is one run of memory.
 *
 * Source: B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart Antennas", 2006.
 */
#ifndef BEAMLOOP_MULTIUSER_SPREADING_H
#define BEAMLOOP_MULTIUSER_SPREADING_H

#include <beamloop/profile.h>

enum { BL_MAX_SUBSTREAMS = 16 };

typedef struct {
    bl_code_family code;
    int n_chips, n_streams, n_copies;
    int spacing; /* of the subcarriers, in symbol rates */
    int n_bands;
    int n_fingers; /* a chip apart; the paths' middle is on finger n_fingers / 2 */
} bl_spreading;

static inline int bl_subcarrier_of(const bl_spreading *s, int stream, int copy)
{
    return copy * s->n_streams + stream;
}

/* From the centre, in symbol rates. */
static inline int bl_subcarrier_offset(const bl_spreading *s, int subcarrier)
{
    return s->spacing * (subcarrier - s->n_streams * s->n_copies / 2);
}

static inline int bl_band_of(const bl_spreading *s, int subcarrier)
{
    return s->n_bands > 1 ? subcarrier : 0;
}

/* Users take all the time codes with one frequency code before they take the next. */
void bl_time_code(const bl_spreading *spreading, int user, float *chips);
float bl_frequency_code(const bl_spreading *spreading, int user, int copy);

/* Writes a time code as one subcarrier's chips show it. cfo is in symbol rates. */
void bl_chip_sequence(const bl_spreading *spreading, const float *code, int subcarrier, double cfo,
                      bl_cf32 *sequence);

/* A window is one symbol's chips, on all fingers. */
static inline int bl_window_length(const bl_spreading *s, int n_antennas)
{
    return (s->n_chips + s->n_fingers - 1) * n_antennas * s->n_bands;
}

/* A substream's despread vector is [copy][antenna][finger]. */
static inline int bl_despread_length(const bl_spreading *s, int n_antennas)
{
    return s->n_copies * n_antennas * s->n_fingers;
}

void bl_extract_windows(const bl_spreading *spreading, int n_antennas, const bl_cf32 *chips,
                        int n_symbols, bl_cf32 *windows);

/* For each substream, the windows that despread it. They must start as zeros, or as another user's.
 */
void bl_despreading_bases(const bl_spreading *spreading, int n_antennas, int user, bl_cf32 *bases);

#endif
