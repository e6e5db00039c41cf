/*
 * The other users' signatures, from their preambles. Each user's carrier shows as a tone in the
 * whitened chips; one least-squares fit then parts them all, whatever their codes and channels.
 */
#include "waveform/cdma/mc/receiver.h"

#include "core/numeric.h"

#include <string.h>

/* Chance explains at most a sixth of a preamble, with a scatter of 0.03. */
static const float preamble_threshold = 0.33f;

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
        bl_factor(spare->factor, spare->matrices[0], 1e-5f, n_chips);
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
    bl_factor(factor, gram, 1e-3f, n_users);
    for (int i = 0; i < n_users * n_users; i++)
        gram[i] = i % (n_users + 1) == 0;
    bl_solve(factor, gram, n_users, n_users);
    bl_product(pseudo_inverse, sequences, gram, n_symbols, n_users, n_users);
    bl_product(r->measured, r->x, pseudo_inverse, r->n, n_symbols, n_users);
    r->detected[r->user] = false; /* its own signature is estimated anew in each block */
}
