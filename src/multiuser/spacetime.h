/*
 * Space-time spreading on M = 1, 2 or 4 branches. A block holds M symbols and lasts M periods.
 * Column j of an orthogonal design B gets row j of the Hadamard matrix as its code:
 *
 *   x_m[t] = (1 / M) sum_j B[m][j] H[j][t],    B = [s1 conj(s2); s2 -conj(s1)] for M = 2
 *
 * Two branches take complex symbols, through Alamouti's conjugates. Four take real ones only. With
 * C the responses to each real unknown, the coherent detector is (Re C^H C)^-1 Re C^H y. The
 * differential form sends X_n = X_(n-1) G_n, and its detector maximises Re tr(G Y_n^H Y_(n-1)).
 *
 * Source: B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart Antennas", 2006, after B.
 * Hochwald, T. Marzetta and C. Papadias. It has real symbols only, and gives no differential group
 * for four branches.
 */
#ifndef BEAMLOOP_MULTIUSER_SPACETIME_H
#define BEAMLOOP_MULTIUSER_SPACETIME_H

#include "core/arena.h"
#include "multiuser/codes.h"

enum { BL_MAX_BRANCHES = 4 };

/* Writes what branch b sends in period t at sent[b * stride + t]. The branches share unit power. */
void bl_spacetime_encode(int n_branches, const bl_cf32 *symbols, bl_cf32 *sent, int stride);

/*
 * The differential form: the signs of a block's symbols turn the block before `sent`. Two branches
 * take Gray-coded quarter turns. Four take the design itself, as a unit quaternion.
 */
void bl_spacetime_step(int n_branches, const bl_cf32 *symbols, bl_cf32 *sent, int stride);

/*
 * Its detector. y holds vectors of length n, and a block of them lies before it. Writes a block's
 * symbols, on any scale. The result's angle is the CFO's phase step between the blocks.
 */
bl_cf32 bl_spacetime_compare(int n_branches, const bl_cf32 *y, int n, bl_cf32 *symbols);

/* The coherent detectors, for a block's despread vectors of length n. */
typedef struct {
    int n, n_branches, n_parts; /* a block's real unknowns, for each user */
    /* The caller's to fill: a vector for each branch of the wanted user, then of each that shares
     * its time code. */
    bl_cf32 *channels;
    bl_cf32 *columns, *gram, *factor, *mix, *weights;
} bl_spacetime;

void bl_spacetime_init(bl_spacetime *detector, bl_arena *arena, int n, int max_users);

/* With one user it is the correlator; with more it decorrelates them. */
void bl_spacetime_solve_weights(bl_spacetime *detector, int n_branches, int n_users,
                                bool complex_symbols);

/* Writes a block's symbols, at unit gain. */
void bl_spacetime_detect(const bl_spacetime *detector, const bl_cf32 *y, bl_cf32 *symbols);

#endif
