/*
 * Several spatial streams on one array: per-subcarrier MMSE with interference rejection. With H the
 * branches' channels and R the covariance of all else, a snapshot y is first matched to each
 * branch:
 *
 *   z = H^H R^-1 y = G s + noise,    G = H^H R^-1 H
 *
 * That nulls an interferer, and loses nothing of s. Once z has been derotated, the streams are
 *
 *   F = (G + I)^-1,    s[i] = (F z)[i] / (1 - F[i][i]),    SINR[i] = 1 / F[i][i] - 1
 *
 * Alamouti's code is a case of it. A pair of symbols, the second conjugated, is linear in what the
 * pair carries, and its z and G are sums of the two symbols'. For one stream that G is diagonal.
 */
#ifndef BEAMLOOP_ARRAY_STREAMS_H
#define BEAMLOOP_ARRAY_STREAMS_H

#include "array/equalizer.h"

#include <beamloop/profile.h>

/* One more than the branches: what all antennas send alike has a channel of its own. */
enum { BL_MAX_SENDERS = BL_MAX_STREAMS + 1 };

/* Rows of a fit's result: G, then F for up to three streams over a pair, then the streams' scales.
 */
enum { BL_MAX_UNKNOWNS = 6, BL_GRAM_ROWS = BL_MAX_STREAMS * BL_MAX_STREAMS };
enum { BL_DETECTOR_ROWS = BL_GRAM_ROWS + BL_MAX_UNKNOWNS * BL_MAX_UNKNOWNS + BL_MAX_UNKNOWNS };

typedef struct {
    const bl_kernels *kernels;
    int m, n;
    /* Set before a fit. The first n_paired streams take two branches each. */
    int n_streams, n_paired, n_senders;
    /* A vector for each sender; only the branches have the last two. */
    float *ls_channels, *channels, *matched_filters;
    float slope; /* as in bl_estimator, of the strongest branch */
    bl_equalizer max_sinr;
    float *cleaned, *first_sent, *work;
} bl_streams;

static inline int bl_streams_n_branches(const bl_streams *x)
{
    return x->n_streams + x->n_paired;
}

void bl_streams_init(bl_streams *streams, bl_arena *arena, int m, int n, int max_snapshots);

/*
 * As bl_equalizer_fit, but block->sent holds a plane for each sender in each symbol. The estimator
 * is left with the covariance and the first branch. Several branches always take max-SINR. Writes a
 * detector, and the streams' rows of SINR side by side.
 */
void bl_streams_fit(bl_streams *streams, bl_equalizer *equalizer, bl_estimator *estimator,
                    const bl_training_block *block, float *detector, float *sinr);

/* Writes z: a plane for each branch. */
void bl_streams_match(const bl_streams *streams, const float *y, float *z);

/*
 * Compares z with what the branches sent, in rows of n, as G is. Writes a plane that would be 1
 * without noise and rotation, and the row of its SINR.
 */
void bl_streams_compare(const bl_streams *streams, const float *gram, const float *z,
                        const float *sent, float *ratio, float *sinr, int n);

/* From the z of a symbol, or of a pair, to as many planes that hold the streams side by side. */
void bl_streams_detect(const bl_streams *streams, const float *detector, const float *z,
                       float *planes);

/* Of the whitened channel: the mean over the used bins, in dB. */
float bl_streams_condition_db(const bl_streams *streams, const float *detector, const float *used);

/* Writes the vector that gives the first stream. In Alamouti's code, that is for the first branch
 * alone. */
void bl_streams_first_weights(const bl_streams *streams, const float *detector, float *weights);

/* A row: the power that all branches bring to an antenna. */
void bl_streams_antenna_power(const bl_streams *streams, int antenna, float *row);

#endif
