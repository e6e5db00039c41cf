/*
 * Any of the MC DS-CDMA detectors, from a block of chips to symbols.
 *
 * A window r is one symbol's chips on all fingers, and despreading is z = B^H r with the basis B of
 * spreading.h. The optimum and trained detectors give w^H z, and the subspace detectors w^H r. ISR
 * and parallel interference cancellation (PIC) work on the chips, and MMSE/PIC on z. Each has its
 * formula and source in its own header: optimum.h, trained.h, mmse_pic.h, subspace.h, isr.h and
 * pic.h.
 */
#ifndef BEAMLOOP_MULTIUSER_DS_DETECTOR_H
#define BEAMLOOP_MULTIUSER_DS_DETECTOR_H

#include "multiuser/isr.h"
#include "multiuser/mmse_pic.h"
#include "multiuser/optimum.h"
#include "multiuser/subspace_tracker.h"
#include "multiuser/trained.h"

typedef struct {
    const bl_spreading *spreading;
    bl_multiuser multiuser;
    int m, user;
    int n_window,
        n_despread;       /* a symbol's chips on all fingers; one substream's outputs from them */
    int n_overlap, n_new; /* the known and the new symbols that it wants in a block */
    int n_short_overlap, n_short_new; /* the fewest that will do */
    float code[BL_MAX_CHIPS];
    bl_cf32 *bases; /* for each substream, the windows that despread it: [copy][antenna][finger] */
    bl_cf32 *windows, *despread, *group, *weights, *decided;
    bl_isr isr;
    bl_optimum optimum;
    bl_trained trained;
    bl_mmse_pic mmse_pic;
    bl_subspace subspace;
    bl_subspace_tracker tracker;
    /* Set before each block. */
    int n_seen;         /* of its symbols, that the last block had too; 0 at a frame's start */
    bool is_short;      /* and so too short to show the signature blindly */
    float antenna_sinr; /* the best antenna's, after despreading */
} bl_ds_detector;

bool bl_ds_detector_check(const bl_spreading *spreading, const bl_multiuser *multiuser, int m,
                          bl_error *error);

void bl_ds_detector_init(bl_ds_detector *detector, bl_arena *arena, const bl_spreading *spreading,
                         const bl_multiuser *multiuser, int m, int user, int max_symbols);

/* As bl_isr_run. The symbols may have a gain and a residual CFO. Returns the CFO that it has
 * corrected, in turns for each symbol. */
double bl_ds_detect(bl_ds_detector *detector, const bl_block *block, int stride, bl_cf32 *symbols);

#endif
