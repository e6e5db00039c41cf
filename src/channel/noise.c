#include "channel/noise.h"

#include "core/numeric.h"

#include <pthread.h>

/* Beyond the outermost steps, 2.9 deviations out, a straight line would be more than 0.001 off. */
enum { STEP_BITS = 12, N_STEPS = 1 << STEP_BITS, N_TAIL_STEPS = 8, FRACTION_BITS = 32 - STEP_BITS };

static float quantiles[N_STEPS + 1];
static pthread_once_t once = PTHREAD_ONCE_INIT;

/* Of I or Q at unit power, whose upper tail is erfc(x) / 2. Newton's method, on the logarithm. */
static double upper_quantile(double share, double x)
{
    for (double step = 1; fabs(step) > 1e-4; x += step) {
        const double tail = erfc(x) / 2;
        step = log(tail / share) * tail * sqrt(BL_PI) * exp(x * x);
    }
    return x;
}

static void tabulate(void)
{
    for (int i = N_STEPS / 2 - 1; i >= N_TAIL_STEPS; i--) {
        quantiles[i] = (float)upper_quantile((double)i / N_STEPS, quantiles[i + 1]);
        quantiles[N_STEPS - i] = -quantiles[i];
    }
}

static float quantile(uint32_t bits)
{
    const uint32_t step = bits >> FRACTION_BITS;
    if (step - N_TAIL_STEPS >= N_STEPS - 2 * N_TAIL_STEPS) {
        const bool is_upper = step < N_TAIL_STEPS;
        const double x =
            upper_quantile(((is_upper ? bits : ~bits) + 0.5) * 0x1p-32, quantiles[N_TAIL_STEPS]);
        return (float)(is_upper ? x : -x);
    }
    const float fraction = (float)(bits % (1 << FRACTION_BITS)) / (1 << FRACTION_BITS);
    return quantiles[step] + fraction * (quantiles[step + 1] - quantiles[step]);
}

void bl_add_tabled_noise(bl_random *random, float amplitude, bl_cf32 *x, int n_samples)
{
    bl_random local = *random;
    pthread_once(&once, tabulate);
    for (int i = 0; amplitude > 0 && i < n_samples; i++) {
        const uint64_t bits = bl_random_bits(&local);
        x[i] += amplitude * CMPLXF(quantile((uint32_t)bits), quantile((uint32_t)(bits >> 32)));
    }
    *random = local;
}
