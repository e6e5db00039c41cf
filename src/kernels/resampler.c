/* The polyphase windowed-sinc resampler; see resampler.h. */
#include "kernels/resampler.h"

#include "core/numeric.h"

#include <liquid/liquid.h>
#include <pthread.h>
#include <string.h>

enum { FRACTION_BITS = 40, PHASE_BITS = 7, N_PHASES = 1 << PHASE_BITS, BASE_TAPS = 48 };

/*
 * Flat to 0.45 of the lower rate, and 70 dB down from 0.55. For that, Kaiser's formulas give beta =
 * 0.1102 (70 - 8.7) and 44 taps, which BASE_TAPS rounds up to whole rows.
 */
static const float kaiser_beta = 6.8f;

/* A timing error of 1e-4 samples is an error of pi * 1e-4, or -70 dB, at the band's edge. */
static const double negligible_samples = 1e-4;

/* The windowed sinc, sampled finely once, because a sweep makes a resampler for every trial. */
enum { N_POINTS = BASE_TAPS / 2 * N_PHASES };
static float pulse[N_POINTS + 2];
static pthread_once_t once = PTHREAD_ONCE_INIT;

/* I0(2 sqrt(x)). liquid_kaiser would take 30 ms for this table. */
static double bessel(double x)
{
    double sum = 1, term = 1;
    for (int k = 1; k < 20; k++)
        sum += term *= x / (k * k);
    return sum;
}

static void design(void)
{
    const double peak = kaiser_beta * kaiser_beta / 4;
    for (int i = 0; i < N_POINTS; i++)
        pulse[i] = sincf((float)i / N_PHASES) *
                   (float)(bessel(peak * (1 - pow((double)i / N_POINTS, 2))) / bessel(peak));
}

static float pulse_at(double samples)
{
    const double point = BL_MIN(fabs(samples) * N_PHASES, N_POINTS);
    const int i = (int)point;
    return pulse[i] + (float)(point - i) * (pulse[i + 1] - pulse[i]);
}

void bl_resampler_init(bl_resampler *r, bl_arena *arena, int n_channels, double step)
{
    pthread_once(&once, design);
    const double stretch = step > BL_MAX_FULL_BAND_STEP ? step : 1;
    *r = (bl_resampler){.kernels = bl_kernels_get(),
                        .n_channels = n_channels,
                        .n_taps = bl_row_length((int)ceil(BASE_TAPS * stretch)),
                        .step = (uint64_t)llround(ldexp(step, FRACTION_BITS))};
    const int centre = r->n_taps / 2 - 1;
    r->n_held = centre;
    r->taps = BL_NEW(arena, float, 4 * r->n_taps * N_PHASES);
    for (int c = 0; c < n_channels; c++)
        r->held[c] = BL_NEW(arena, bl_cf32, r->n_taps + BL_MAX_RATE_RATIO + BL_RESAMPLER_BLOCK);
    if (arena->failed)
        return;
    for (int phase = 0; phase < N_PHASES; phase++) {
        float *taps = r->taps + 4 * r->n_taps * phase, *slopes = taps + 2 * r->n_taps;
        for (int i = 0; i < r->n_taps; i++) {
            const double at = i - centre - (double)phase / N_PHASES;
            const float tap = pulse_at(at / stretch) / (float)stretch;
            const float next = pulse_at((at - 1.0 / N_PHASES) / stretch) / (float)stretch;
            taps[2 * i] = taps[2 * i + 1] = tap;
            slopes[2 * i] = slopes[2 * i + 1] = next - tap;
        }
    }
}

void bl_resampler_reset(bl_resampler *r, double offset)
{
    r->n_held = r->n_taps / 2 - 1 + (int)ceil(offset);
    r->position = (uint64_t)llround(ldexp(ceil(offset) - offset, FRACTION_BITS));
    for (int c = 0; c < r->n_channels; c++)
        memset(r->held[c], 0, r->n_held * sizeof(bl_cf32));
}

/* position counts from the filter's first tap. */
static inline bl_cf32 filter(const bl_resampler *r, const bl_cf32 *x, uint64_t position)
{
    enum { MIX_BITS = FRACTION_BITS - PHASE_BITS };
    const float *taps = r->taps + (position >> MIX_BITS) % N_PHASES * 4 * r->n_taps;
    const float mix = (float)(int64_t)(position % (1ull << MIX_BITS)) / (1ull << MIX_BITS);
    return r->kernels->interpolate(x + (position >> FRACTION_BITS), taps, taps + 2 * r->n_taps, mix,
                                   r->n_taps);
}

void bl_resampler_read(const bl_resampler *r, bl_cf32 *out, const bl_cf32 *x, double position,
                       double step, int n_samples)
{
    if (fabs(step - 1) * n_samples < negligible_samples &&
        fabs(position - round(position)) < negligible_samples) {
        memcpy(out, x + lround(position), n_samples * sizeof *out);
        return;
    }
    x += (ptrdiff_t)floor(position) - (r->n_taps / 2 - 1);
    uint64_t at = (uint64_t)ldexp(position - floor(position), FRACTION_BITS);
    const uint64_t increment = (uint64_t)llround(ldexp(step, FRACTION_BITS));
    for (int i = 0; i < n_samples; i++, at += increment)
        out[i] = filter(r, x, at);
}

void bl_resampler_put(bl_resampler *r, const bl_cf32 *const *in, size_t n_samples)
{
    const int n_used = (int)(r->position >> FRACTION_BITS);
    r->position -= (uint64_t)n_used << FRACTION_BITS;
    r->n_held -= n_used;
    for (int c = 0; c < r->n_channels; c++) {
        memmove(r->held[c], r->held[c] + n_used, r->n_held * sizeof(bl_cf32));
        if (in)
            memcpy(r->held[c] + r->n_held, in[c], n_samples * sizeof(bl_cf32));
        else
            memset(r->held[c] + r->n_held, 0, n_samples * sizeof(bl_cf32));
    }
    r->n_held += (int)n_samples;
}

size_t bl_resampler_take(bl_resampler *r, bl_cf32 *const *out, size_t max_samples)
{
    size_t n = 0;
    for (; n < max_samples && (int)(r->position >> FRACTION_BITS) + r->n_taps <= r->n_held; n++) {
        for (int c = 0; c < r->n_channels; c++)
            out[c][n] = filter(r, r->held[c], r->position);
        r->position += r->step;
    }
    return n;
}
