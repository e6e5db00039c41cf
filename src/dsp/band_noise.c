#include "dsp/band_noise.h"

#include "core/numeric.h"

#include <liquid/liquid.h>
#include <string.h>

/* With so many bins in the band, its edges are sharp to about 1% of it. */
enum { MIN_BINS = 128, N_FFT = 2048, N_HALF = N_FFT / 2 };
enum { FILTER_DELAY = 5, STOPBAND_DB = 90 };

static void next_block(bl_band_noise *x)
{

    for (int k = 0; k < x->n_bins; k++)
        x->bins[bl_wrap(k - x->n_bins / 2, N_FFT)] = bl_random_gaussian(&x->random);
    bl_fft_run(x->fft, x->bins, x->block);
    for (int i = 0; i < N_HALF; i++) {
        x->block[i] = x->tail[i] + x->window[i] * x->block[i];
        x->tail[i] = x->window[N_HALF + i] * x->block[N_HALF + i];
    }
    if (x->interpolator)
        firinterp_crcf_execute_block(x->interpolator, x->block, N_HALF, x->ready);
    else
        memcpy(x->ready, x->block, N_HALF * sizeof(bl_cf32));
    x->position = 0;
}

void bl_band_noise_init(bl_band_noise *x, bl_arena *arena, double band_share, bl_random random)
{
    const int factor = (int)ceil(MIN_BINS / (N_FFT * band_share));
    *x = (bl_band_noise){.random = random,
                         .fft = bl_fft_plan(arena, N_FFT, BL_FFT_INVERSE),
                         .factor = factor,
                         .n_bins = (int)lround(N_FFT * band_share * factor),
                         .window = BL_NEW(arena, float, N_FFT),
                         .bins = BL_NEW(arena, bl_cf32, N_FFT),
                         .block = BL_NEW(arena, bl_cf32, N_FFT),
                         .ready = BL_NEW(arena, bl_cf32, N_HALF * factor),
                         .tail = BL_NEW(arena, bl_cf32, N_HALF)};
    if (factor > 1)
        x->interpolator = firinterp_crcf_create_kaiser(factor, FILTER_DELAY, STOPBAND_DB);
    if (arena->failed)
        return;
    for (int i = 0; i < N_FFT; i++)
        x->window[i] = (float)(sin(BL_PI * (i + 0.5) / N_FFT) / sqrt(x->n_bins));
    next_block(x); /* only for its tail */
    next_block(x);
}

void bl_band_noise_free(bl_band_noise *x)
{
    if (x->interpolator)
        firinterp_crcf_destroy(x->interpolator);
}

void bl_band_noise_run(bl_band_noise *x, bl_cf32 *out, size_t n_samples)
{
    for (size_t done = 0, n = 0; done < n_samples; done += n) {
        if (x->position == N_HALF * x->factor)
            next_block(x);
        n = BL_MIN(n_samples - done, (size_t)(N_HALF * x->factor - x->position));
        memcpy(out + done, x->ready + x->position, n * sizeof *out);
        x->position += (int)n;
    }
}
