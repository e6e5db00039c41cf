/*
 * What a combiner is made of: the types of equalizer.c's table, for the files that fill a row.
 * Rows, planes, vectors and matrices are laid out as in kernels.h.
 */
#ifndef BEAMLOOP_ARRAY_COMBINER_RULE_H
#define BEAMLOOP_ARRAY_COMBINER_RULE_H

#include "array/channel_estimator.h"

#include <beamloop/array.h>

typedef struct bl_equalizer bl_equalizer;

/* Whether the LS channel estimate is smoothed across bins, which doubles the cost of a fit. */
typedef enum { BL_SMOOTH_ALWAYS, BL_SMOOTH_IF_NOISY, BL_SMOOTH_NEVER } bl_smoothing;

/* Known symbols on a channel that holds still. */
typedef struct {
    const float *y;    /* n_symbols vectors, at about unit power */
    const float *sent; /* as many planes */
    int n_symbols;
    int min_snapshots; /* of each bin's covariance; see bl_estimator_fit */
    bl_smoothing smoothing;
} bl_training_block;

/* Pilot symbols on a channel that fades. */
typedef struct {
    const float *channels; /* n_pilots vectors: each pilot symbol's LS channel estimate */
    int n_pilots;
    int n_residuals;   /* the vectors in the equaliser's `residuals` */
    const float *used; /* row: 1 where those count */
} bl_pilot_block;

/* Turns antennas into branches, with weights that hold still while the channel fades. */
typedef struct {
    /* Sets up `state`, and whatever else differs from the defaults. May be NULL, as may fit. */
    void (*init)(bl_equalizer *equalizer, bl_arena *arena);
    void (*fit)(bl_equalizer *equalizer, const bl_pilot_block *pilots);
    /* Writes a plane for each branch. */
    void (*apply)(const bl_equalizer *equalizer, float *branches, const float *y);
} bl_first_stage;

typedef struct {
    /*
     * On a static channel, one of these. solve turns the estimator's channel and covariance into
     * its `weights` and `sinr`. fit does the same from the snapshots, with first_stage's state.
     */
    void (*solve)(bl_estimator *estimator);
    void (*fit)(bl_equalizer *equalizer, bl_estimator *estimator, const bl_training_block *block);

    /* On a fading channel. */
    const bl_first_stage *first_stage;
    bl_diversity diversity; /* between the branches */

    /* Fails unless the array suits it. NULL if it needs no geometry. */
    bool (*check_array)(const bl_array *array, int n_antennas, bl_error *error);
    bool gives_bearings;
    bool nulls_interference;
    bool parts_streams; /* its weights times its SINR are the matched filter R^-1 h */
} bl_combiner_rule;

typedef struct {
    const bl_array *array; /* must outlive the equaliser; NULL will do without a geometry */
    int m, n;              /* antennas, and the row length */
    int max_snapshots;     /* the most symbols in one block */
    bool fading;           /* the blocks are bl_pilot_block, not bl_training_block */
} bl_equalizer_config;

struct bl_equalizer {
    const bl_kernels *kernels;
    const bl_combiner_rule *rule;
    bl_equalizer_config config;
    void *state; /* the rule's own */

    /* On a static channel: changes the weights after each fit. May be NULL. */
    void (*revise)(void *context, bl_estimator *estimator);
    void *revise_context;

    /* Row: each bin's frequency in cycles per sample. The caller fills it, unless it is NULL. */
    float *bin_cycles;
    bl_bearings bearings; /* the user's at the last fit, if the rule gives them */

    /* On a fading channel. */
    float *residuals; /* vectors of interference and noise alone, which the caller fills */
    int n_branches;
    bl_diversity diversity;
};

#endif
