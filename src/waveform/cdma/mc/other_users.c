/*
 * The other users' channel estimates, from their preambles. Each user's CFO shows as a tone in the
 * whitened chips. With X the chips, and S the detected users' preambles at their CFOs, one LS fit
 * then parts them all, whatever their codes and channels:
 *
 *   H = X S^H (S S^H)^-1
 *
 * The detectors of multiuser/despread.h need these signatures, which their source takes as known.
 */
#include "waveform/cdma/mc/receiver.h"

#include "core/numeric.h"

#include <string.h>

/*
 * The CFAR threshold on the share of a preamble that the chips explain. Noise explains chips /
 * symbols, at most a sixth, with a scatter of 0.03. The threshold is five times that scatter above.
 */
static const float preamble_threshold = 0.33f;

/* Diagonal loading, on samples of unit power. Empirical, as in finder.c: nulls reach 50 dB. */
static const float chip_loading = 1e-5f;

/*
 * Keeps S S^H regular where a user is absent. The others' diagonal is 192 or more, so it adds no
 * bias.
 */
static const float ls_loading = 1e-3f;

/* Leaves the chips in the iterative receiver's outputs, antenna by antenna. */
static void whiten_chips(bl_mc_receiver *r, int n_symbols)
{
    bl_iterative *spare = &r->iterative;
    const int n_chips = r->format->grid.n_chips;
    for (int a = 0; a < r->m; a++) {
        bl_cf32 *x = spare->outputs + a * n_symbols * n_chips;
        for (int i = 0; i < n_symbols; i++)
            memcpy(x + i * n_chips, r->x + i * r->n + a * n_chips, n_chips * sizeof *x);
        bl_covariance(spare->matrices[0], x, n_chips, n_symbols);
        bl_factor(spare->factor, spare->matrices[0], chip_loading, n_chips);
        bl_whiten(spare->factor, x, n_chips, n_symbols);
    }
}

/* Writes the conjugate of what the user's preamble arrives as. */
static bool find_user(bl_mc_receiver *r, int user, int n_symbols, bl_cf32 *sequence)
{
    bl_periodogram *periodogram = &r->iterative.periodogram;
    const int n_chips = r->format->grid.n_chips;
    float peak = 0;
    bl_cdma_write_known(&r->format->cdma.frame, user, 0, n_symbols, sequence);
    bl_periodogram_clear(periodogram);
    for (int i = 0; i < r->n; i++)
        bl_periodogram_add(periodogram,
                           r->iterative.outputs + i / n_chips * n_symbols * n_chips + i % n_chips,
                           n_chips, sequence, n_symbols);
    bl_shift_frequency(sequence, bl_periodogram_peak(periodogram, 0, 0.5, &peak), n_symbols);
    bl_conjugate(&sequence, 1, n_symbols);
    return peak > preamble_threshold * (float)(r->m * n_symbols * n_symbols);
}

void bl_mc_estimate_other_users(bl_mc_receiver *r)
{
    const int n_symbols = r->format->cdma.frame.n_preamble, n_users = r->despreader.n_users;
    bl_cf32 *sequences = r->work, *pseudo_inverse = r->work + n_users * n_symbols;
    bl_cf32 *gram = r->despreader.matrices[0], *factor = r->despreader.matrices[1];
    whiten_chips(r, n_symbols);
    for (int k = 0; k < n_users; k++) {
        r->detected[k] = find_user(r, k, n_symbols, sequences + k * n_symbols);
        if (!r->detected[k])
            memset(sequences + k * n_symbols, 0, n_symbols * sizeof *sequences);
    }
    bl_adjoint_product(gram, sequences, sequences, n_users, n_symbols, n_users);
    bl_factor(factor, gram, ls_loading, n_users);
    for (int i = 0; i < n_users * n_users; i++)
        gram[i] = i % (n_users + 1) == 0;
    bl_solve(factor, gram, n_users, n_users);
    bl_product(pseudo_inverse, sequences, gram, n_symbols, n_users, n_users);
    bl_product(r->measured, r->x, pseudo_inverse, r->n, n_symbols, n_users);
    r->detected[r->user] = false; /* its own signature is estimated anew in each block */
}
