/*
 * Space-time spreading on 1, 2 or 4 branches, as in B. Hu (2006), after B. Hochwald, T. Marzetta
 * and C. Papadias. A block holds as many symbols as there are branches, and lasts as many periods:
 * each column of an orthogonal design gets a row of the Hadamard matrix as its code.
 *
 * Two branches take complex symbols, through Alamouti's conjugates. Four take real ones only.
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
 * symbols, on any scale. The result's angle is the carrier's turn between the blocks.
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
