/*
 * An MC DS-CDMA frame from several subarrays, for transmit diversity.
 *
 *   | chirp | timing field | training field | header and payload, in space-time blocks | sounding |
 *
 * Each branch sends the chirp and the timing field under a preamble ID of its own, which also shows
 * how many branches there are. So any one of them leads to the frame. From the training field on,
 * the frame is on the code that grouping gave its user, which that field shows. Its signs are
 * orthogonal between the branches, and give their channel estimates.
 *
 * Beam selection is one branch, whose subcarriers each leave by one subarray. Only its frames end
 * with a sounding from all of them.
 *
 * The schemes are those of B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart
 * Antennas", 2006. multiuser/spacetime.h has their formulas.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_DIVERSITY_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_DIVERSITY_H

#include "multiuser/spacetime.h"
#include "waveform/cdma/ds/format.h"
#include "waveform/steering.h"

enum { BL_N_PREAMBLE_IDS = 2 * BL_MAX_BRANCHES - 1 };

/* Preamble ID 0 is a lone branch's, 1 and 2 those of two, and 3 to 6 those of four. */
static inline int bl_preamble_id_of(int n_branches, int branch)
{
    return n_branches - 1 + branch;
}

static inline int bl_preamble_id_branches(int preamble_id)
{
    return preamble_id < 1 ? 1 : preamble_id < 3 ? 2 : BL_MAX_BRANCHES;
}

/* Whether a scheme's frames can have that preamble ID. */
static inline bool bl_scheme_has_preamble_id(bl_scheme scheme, int preamble_id)
{
    return bl_scheme_spreads(scheme) == (preamble_id > 0);
}

/* What a branch sends in the training field or the sounding, before the branches share the power.
 */
static inline float bl_diversity_sign(int user, int stream, int branch, int symbol_index)
{
    return bl_cdma_sign(user, stream, symbol_index) * bl_hadamard(branch, symbol_index);
}

/*
 * Writes what each branch sends from symbol `begin`, in the training field or later, up to `end`.
 * Both begin a block. `sent` starts with the frame, and `branches` with `begin`.
 */
void bl_diversity_encode(const bl_ds_format *format, int user, int stream, int n_branches,
                         const bl_cf32 *sent, int begin, int end, bl_cf32 *branches, int stride);

#endif
