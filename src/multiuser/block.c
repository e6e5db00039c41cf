/* Decisions, LS channel estimates, and gain and phase correction. block.h has the formulas. */
#include "multiuser/block.h"

#include "core/numeric.h"
#include "dsp/linalg.h"

#include <string.h>

/*
 * Symbols on either side that set a symbol's phase. Empirical: 96 of them leave a phase noise 23 dB
 * below the symbols' noise, and more would follow a changing phase less well.
 */
enum { PHASE_REACH = 48 };

/*
 * A burst of interference lowers the SINR, and so the LLRs, where the noise within NOISE_REACH
 * symbols is NOISE_EXCESS times its mean. Empirical: a mean of 33 noise powers scatters by 17%, so
 * steady noise does not double it.
 */
enum { NOISE_REACH = 16, NOISE_EXCESS = 2 };

/* Holds the SINR below 70 dB, where single precision ends. */
static const float min_noise = 1e-7f;

static bl_cf32 decide_signs(bl_cf32 z, bool is_qpsk)
{
    return is_qpsk ? CMPLXF(copysignf((float)M_SQRT1_2, crealf(z)),
                            copysignf((float)M_SQRT1_2, cimagf(z)))
                   : copysignf(1, crealf(z));
}

bl_cf32 bl_decide(bl_cf32 z, int bits_per_symbol)
{
    if (bits_per_symbol <= 2 || bits_per_symbol == BL_PSK + 1)
        return decide_signs(z, bits_per_symbol == 2);
    if (bits_per_symbol > BL_PSK) {
        const int n_points = 1 << (bits_per_symbol - BL_PSK);
        return bl_phasor(round(bl_turns(z) * n_points) / n_points);
    }
    const float top = (float)((1 << bits_per_symbol / 2) - 1),
                unit = sqrtf(1.5f / (top * (top + 2)));
    const float re = 2 * floorf(crealf(z) / (2 * unit)) + 1,
                im = 2 * floorf(cimagf(z) / (2 * unit)) + 1;
    return unit * CMPLXF(fminf(fmaxf(re, -top), top), fminf(fmaxf(im, -top), top));
}

void bl_block_decide(const bl_block *b, const bl_cf32 *z, bl_cf32 *decided)
{
    for (int i = 0; i < b->n_symbols; i++)
        decided[i] = b->known[i] != 0          ? b->known[i]
                     : b->bits_per_symbol <= 2 ? decide_signs(z[i], b->bits_per_symbol == 2)
                                               : bl_decide(z[i], b->bits_per_symbol);
}

void bl_shift_frequency(bl_cf32 *x, double turns, int n)
{
    /* In runs, so that no product waits for the one before. */
    enum { RUN = 8 };
    if (turns == 0)
        return;
    const double _Complex step = cexp(2 * BL_PI * I * turns);
    double _Complex stride = 1, start = 1;
    bl_cf32 run[RUN];
    for (int k = 0; k < RUN; k++, stride *= step)
        run[k] = (bl_cf32)stride;
    int i = 0;
    for (; i + RUN <= n; i += RUN, start *= stride)
        for (int k = 0; k < RUN; k++)
            x[i + k] *= run[k] * (bl_cf32)start;
    for (; i < n; i++)
        x[i] *= run[i % RUN] * (bl_cf32)start;
}

float bl_block_correlate(const bl_block *b, const bl_cf32 *symbols, double turns, int n,
                         bl_cf32 *channel)
{
    const double _Complex step = cexp(2 * BL_PI * I * turns);
    double _Complex phasor = 1;
    const float energy = bl_energy(symbols, b->n_symbols) + 1e-9f;
    memset(channel, 0, n * sizeof *channel);
    for (int i = 0; i < b->n_symbols; i++, phasor *= step)
        if (symbols[i] != 0)
            bl_add_scaled(channel, b->x + i * n, conjf(symbols[i] * (bl_cf32)phasor) / energy, n);
    return energy;
}

int bl_block_residuals(const bl_block *b, const bl_cf32 *symbols, int n, bl_cf32 *channel,
                       bl_cf32 *residuals)
{
    int count = 0;
    bl_block_correlate(b, symbols, 0, n, channel);
    for (int i = 0; i < b->n_symbols; i++) {
        if (symbols[i] == 0)
            continue;
        bl_cf32 *residual = memcpy(residuals + count++ * n, b->x + i * n, n * sizeof *b->x);
        bl_add_scaled(residual, channel, -symbols[i], n);
    }
    return count;
}

/* Each value becomes the sum of its neighbours within `reach`, without itself. */
static void sum_around(bl_cf32 *out, const bl_cf32 *x, int reach, int n)
{
    double _Complex sum = 0;
    for (int i = -reach; i < n; i++) {
        sum += (i + reach < n ? x[i + reach] : 0) -
               (double _Complex)(i > reach ? x[i - reach - 1] : 0);
        if (i >= 0)
            out[i] = (bl_cf32)(sum - x[i]);
    }
}

float bl_block_correct_gain_phase(const bl_block *b, bl_cf32 *z, float *sinr, bl_cf32 *work)
{

    const int n = b->n_symbols;
    bl_cf32 *sums = work + n;
    const float n_known = bl_energy(b->known, n);
    const bl_cf32 gain = bl_inner(b->known, z, n) / (n_known + 1e-9f);
    const float power = bl_power(gain);
    if (isnormal(power) && isfinite(bl_energy(z, n) / power))
        bl_scale(z, conjf(gain) / power, n);
    else
        memset(z, 0, n * sizeof *z);

    bl_block_decide(b, z, work);
    for (int i = 0; i < n; i++)
        work[i] = z[i] * conjf(work[i]);
    sum_around(sums, work, PHASE_REACH, n);
    for (int i = 0; i < n; i++)
        z[i] *= conjf(sums[i]) * (1 / sqrtf(bl_power(sums[i]) + 1e-20f));

    /* Decisions hide part of the noise, so its level comes from the known symbols alone. */
    double noise = 1e-9, count = 1e-9;
    bl_block_decide(b, z, work);
    for (int i = 0; i < n; i++) {
        work[i] = bl_power(z[i] - work[i]);
        noise += b->known[i] != 0 ? crealf(work[i]) : 0;
        count += b->known[i] != 0;
    }
    const float mean = (float)(noise / count) + min_noise;
    sum_around(sums, work, NOISE_REACH, n);
    for (int i = 0; i < n; i++) {
        const float local = (crealf(sums[i]) + crealf(work[i])) / (2 * NOISE_REACH + 1);
        sinr[i] = 1 / (local > NOISE_EXCESS * mean ? local : mean);
    }
    return 1 / mean;
}
