/*
 * The signature of an MC-CDMA code c on a path of delay tau, under a CFO of e subcarriers:
 *
 *   s = Phi(e) (c[m] exp(-2 pi j k_m tau / N))
 *   Phi(e) = F diag(exp(2 pi j e n / N)) F^H
 *
 * k_m is chip m's subcarrier and F the unitary DFT of N points, so Phi is the inter-carrier
 * leakage. For M chips and L fingers, the blocking matrix is the M - 2 L weakest eigenvectors of
 * sum s s^H over the fingers and a range of CFOs.
 *
 * Source: J.-H. Deng and T.-S. Lee, "An Iterative Maximum SINR Receiver for Multicarrier CDMA
 * Systems Over a Multipath Fading Channel With Frequency Offset", 2003.
 */
#ifndef BEAMLOOP_MULTIUSER_CHIPS_H
#define BEAMLOOP_MULTIUSER_CHIPS_H

#include "core/arena.h"

#include <beamloop/profile.h>

typedef struct {
    int n_fft, n_chips;
    int bins[BL_MAX_CHIPS];      /* each chip's subcarrier: rising, with at most one gap of one */
    double turns_per_subcarrier; /* from symbol to symbol, for a carrier offset of one */
    /* The delays at which paths are sought, counted from the FFT window's start. */
    int n_fingers;
    double first_finger_samples, finger_step_samples;
} bl_chip_grid;

/* Writes n_chips for each delay: a code on one path, with the leakage of a carrier offset. */
void bl_chip_signature(const bl_chip_grid *grid, const float *code, double cfo_subcarriers,
                       double first_samples, double step_samples, int n_delays,
                       bl_cf32 *signatures);

/*
 * Vectors hold the chips of one antenna after another. Writes the signature of each antenna's each
 * finger, as n_antennas * n_fingers such vectors.
 */
void bl_chip_fingers(const bl_chip_grid *grid, const float *code, double cfo_subcarriers,
                     int n_antennas, bl_cf32 *fingers);

/* The number of vectors in a blocking matrix. */
static inline int bl_chip_n_blocked(const bl_chip_grid *grid, int n_antennas)
{
    return n_antennas * (grid->n_chips - 2 * grid->n_fingers);
}

/*
 * Orthonormal vectors that block the code on any of its fingers, at any carrier offset within
 * `reach` of cfo_subcarriers. For start-up: it takes its work space from the arena.
 */
bl_cf32 *bl_chip_blocking(bl_arena *arena, const bl_chip_grid *grid, const float *code,
                          double cfo_subcarriers, double reach, int n_antennas);

#endif
