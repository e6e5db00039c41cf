#include "dsp/band_noise.h"

#include "core/numeric.h"

#include <string.h>

/* With so many bins in the band, its edges are sharp to about 1% of it. */
enum { MIN_BINS = 128, MIN_FFT = 4096, MAX_FFT = 1 << 20 };

static void next_block(bl_band_noise *x)
{
    const int n_half = x->n_fft / 2;
    for (int k = 0; k < x->n_bins; k++)
        x->bins[bl_wrap(k - x->n_bins / 2, x->n_fft)] = bl_random_gaussian(&x->random);
    bl_fft_run(x->fft, x->bins, x->block);
    for (int i = 0; i < n_half; i++) {
        x->ready[i] = x->tail[i] + x->window[i] * x->block[i];
        x->tail[i] = x->window[n_half + i] * x->block[n_half + i];
    }
    x->position = 0;
}

void bl_band_noise_init(bl_band_noise *x, bl_arena *arena, double band_share, bl_random random)
{
    int n_fft = MIN_FFT;
    while (n_fft < MAX_FFT && n_fft * band_share < MIN_BINS)
        n_fft *= 2;
    *x = (bl_band_noise){.random = random,
                         .fft = bl_fft_plan(arena, n_fft, BL_FFT_INVERSE),
                         .n_fft = n_fft,
                         .n_bins = (int)lround(n_fft * band_share),
                         .window = BL_NEW(arena, float, n_fft),
                         .bins = BL_NEW(arena, bl_cf32, n_fft),
                         .block = BL_NEW(arena, bl_cf32, n_fft),
                         .ready = BL_NEW(arena, bl_cf32, n_fft / 2),
                         .tail = BL_NEW(arena, bl_cf32, n_fft / 2)};
    if (arena->failed)
        return;
    for (int i = 0; i < n_fft; i++)
        x->window[i] = (float)(sin(BL_PI * (i + 0.5) / n_fft) / sqrt(x->n_bins));
    next_block(x); /* only for its tail */
    next_block(x);
}

void bl_band_noise_run(bl_band_noise *x, bl_cf32 *out, size_t n_samples)
{
    for (size_t done = 0, n = 0; done < n_samples; done += n) {
        if (x->position == x->n_fft / 2)
            next_block(x);
        n = BL_MIN(n_samples - done, (size_t)(x->n_fft / 2 - x->position));
        memcpy(out + done, x->ready + x->position, n * sizeof *out);
        x->position += (int)n;
    }
}
