/* MC-CDMA signatures and blocking matrices. chips.h has the formulas and their source. */
#include "multiuser/chips.h"

#include "core/numeric.h"
#include "dsp/linalg.h"

#include <string.h>

/*
 * CFOs in a blocking matrix's sum. Over a third of a subcarrier, that is as dense as the paper's 50
 * over a whole one.
 */
enum { N_OFFSETS = 17 };

/* What a subcarrier leaves in the bin `distance` below it. */
static bl_cf32 leakage(double distance, int n_fft)
{
    const double below = n_fft * sin(BL_PI * distance / n_fft);
    const double size = fabs(below) < 1e-9 ? cos(BL_PI * distance) / cos(BL_PI * distance / n_fft)
                                           : sin(BL_PI * distance) / below;
    return (float)size * bl_phasor(distance * (n_fft - 1) / (2 * n_fft));
}

/* kernel[span + d] is for the subcarrier d above the bin. */
static int make_kernel(const bl_chip_grid *g, double cfo_subcarriers, bl_cf32 *kernel)
{
    const int span = g->bins[g->n_chips - 1] - g->bins[0];
    for (int d = -span; d <= span; d++)
        kernel[span + d] = leakage(d + cfo_subcarriers, g->n_fft);
    return span;
}

static void path_signature(const bl_chip_grid *g, const float *code, const bl_cf32 *kernel,
                           int span, double delay_samples, bl_cf32 *signature)
{
    /* Conjugated and on their bins, so that each output is one inner product. */
    bl_cf32 sent[BL_MAX_CHIPS + 1] = {0};
    for (int m = 0; m < g->n_chips; m++)
        sent[g->bins[m] - g->bins[0]] = code[m] * bl_phasor(g->bins[m] * delay_samples / g->n_fft);
    for (int j = 0; j < g->n_chips; j++)
        signature[j] = bl_inner(sent, kernel + span - (g->bins[j] - g->bins[0]), span + 1);
}

void bl_chip_signature(const bl_chip_grid *g, const float *code, double cfo_subcarriers,
                       double first_samples, double step_samples, int n_delays, bl_cf32 *signatures)
{
    bl_cf32 kernel[2 * BL_MAX_CHIPS + 1];
    const int span = make_kernel(g, cfo_subcarriers, kernel);
    for (int i = 0; i < n_delays; i++)
        path_signature(g, code, kernel, span, first_samples + i * step_samples,
                       signatures + i * g->n_chips);
}

/* Gives each antenna its own copy of n_columns short columns, which may lie at the start of out. */
static void repeat_for_antennas(bl_cf32 *out, const bl_cf32 *columns, int n_chips, int n_columns,
                                int n_antennas)
{
    for (int j = n_antennas * n_columns - 1; j >= 0; j--) {
        bl_cf32 own[BL_MAX_CHIPS], *column = out + (size_t)j * n_antennas * n_chips;
        memcpy(own, columns + j % n_columns * n_chips, n_chips * sizeof *own);
        memset(column, 0, (size_t)n_antennas * n_chips * sizeof *column);
        memcpy(column + j / n_columns * n_chips, own, n_chips * sizeof *own);
    }
}

void bl_chip_fingers(const bl_chip_grid *g, const float *code, double cfo_subcarriers,
                     int n_antennas, bl_cf32 *fingers)
{
    bl_chip_signature(g, code, cfo_subcarriers, g->first_finger_samples, g->finger_step_samples,
                      g->n_fingers, fingers);
    repeat_for_antennas(fingers, fingers, g->n_chips, g->n_fingers, n_antennas);
}

bl_cf32 *bl_chip_blocking(bl_arena *arena, const bl_chip_grid *g, const float *code,
                          double cfo_subcarriers, double reach, int n_antennas)
{

    const int n = g->n_chips, n_each = g->n_fingers * n;
    bl_cf32 *blocking = BL_NEW(arena, bl_cf32, bl_chip_n_blocked(g, n_antennas) * n_antennas * n);
    bl_cf32 *signatures = BL_NEW(arena, bl_cf32, N_OFFSETS * n_each),
            *r = BL_NEW(arena, bl_cf32, (size_t)n * n);
    bl_eigen eigen;
    bl_eigen_init(&eigen, arena, n);
    if (arena->failed)
        return NULL;
    for (int i = 0; i < N_OFFSETS; i++)
        bl_chip_fingers(g, code, cfo_subcarriers + reach * (2.0 * i / (N_OFFSETS - 1) - 1), 1,
                        signatures + i * n_each);
    bl_covariance(r, signatures, n, N_OFFSETS * g->n_fingers);
    bl_eigen_run(&eigen, r, n);
    repeat_for_antennas(blocking, eigen.vectors + 2 * n_each, n, bl_chip_n_blocked(g, 1),
                        n_antennas);
    return blocking;
}
