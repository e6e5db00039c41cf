/* The windowed, frequency-shifted FFT. spectrum.h has the formula. */
#include "sync/spectrum.h"

#include "core/numeric.h"

void bl_spectrum_init(bl_spectrum *s, bl_arena *arena, int n_fft, int first_bin, int n_bins,
                      int n_step)
{
    const int max_length = 2 * n_fft;
    *s = (bl_spectrum){.kernels = bl_kernels_get(),
                       .small_fft = bl_small_fft_get(n_fft),
                       .fft = bl_fft_plan(arena, n_fft, BL_FFT_FORWARD),
                       .n_fft = n_fft,
                       .first_bin = first_bin,
                       .n_bins = n_bins,
                       .n_edge = -1,
                       .shift = BL_NEW(arena, bl_cf32, n_fft),
                       .shape = BL_NEW(arena, float, 2 * max_length),
                       .tuned = BL_NEW(arena, float, 2 * max_length),
                       .time = BL_NEW(arena, bl_cf32, n_fft),
                       .bins = BL_NEW(arena, bl_cf32, n_fft)};
    s->taper = (bl_taper){.plane = s->tuned, .n_ahead = n_step};
    /* This brings first_bin to the FFT's first output. */
    for (int i = 0; s->shift && i < n_fft; i++)
        s->shift[i] = bl_phasor(-(double)first_bin * i / n_fft);
}

void bl_spectrum_shape(bl_spectrum *s, int n_edge, bool folded)
{
    if (n_edge == s->n_edge && folded == s->folded)
        return;
    s->n_edge = n_edge;
    s->folded = folded;
    s->taper.n_extra = folded ? bl_row_length(n_edge) : 0;
    const int length = s->n_fft + (folded ? n_edge : 0), n = s->n_fft + s->taper.n_extra;
    for (int i = 0; i < n; i++) {
        const float height = i < length ? bl_edge(BL_MIN(i, length - 1 - i), n_edge) : 0;
        const bl_cf32 value = height * s->shift[i < s->n_fft ? i : i - s->n_fft];
        s->shape[i] = crealf(value);
        s->shape[n + i] = cimagf(value);
    }
}

void bl_spectrum_tune(bl_spectrum *s, double cfo_cycles, float gain)
{
    const int n = s->n_fft + s->taper.n_extra;
    s->kernels->turn(s->tuned, s->shape, 0, (float)-cfo_cycles, 1, n);
    s->kernels->scale_add(s->tuned, s->tuned, gain, NULL, 2 * n);
}

void bl_spectrum_plane(bl_spectrum *s, const bl_cf32 *x, float *plane)
{
    if (s->small_fft) {
        s->small_fft->kernels->transform(plane, s->n_bins, x, &s->taper, s->small_fft);
        return;
    }
    s->kernels->fold(s->time, x, &s->taper, s->n_fft);
    bl_fft_run(s->fft, s->time, s->bins);
    s->kernels->split(plane, s->bins, s->n_bins);
}

void bl_spectrum_vector(bl_spectrum *s, const bl_samples *samples, uint64_t index, float *vector)
{
    const size_t at = index % samples->capacity;
    for (int a = 0; a < samples->n_antennas; a++)
        bl_spectrum_plane(s, samples->antennas[a] + at, vector + 2 * a * s->n_bins);
}
