/* Levels and Welch spectra for the monitor; see scope.h. */
#include "output/scope.h"

#include "core/numeric.h"
#include "pipeline/antenna_stats.h"

#include <string.h>

enum { WINDOW_SAMPLES = 512, N_WINDOWS = 64, N = BL_SCOPE_BINS };

static size_t window_values(const bl_scope *s)
{
    return (size_t)s->n_antennas * WINDOW_SAMPLES;
}

void bl_scope_init(bl_scope *s, bl_arena *arena, const bl_radio_info *info, bool conjugate,
                   double span_s)
{
    *s = (bl_scope){.n_antennas = info->n_channels,
                    .conjugate = conjugate,
                    .max_stride = (uint64_t)(span_s * info->rate_hz / N_WINDOWS),
                    .shaped = BL_NEW(arena, bl_cf32, N),
                    .bins = BL_NEW(arena, bl_cf32, N),
                    .fft = bl_fft_plan(arena, N, BL_FFT_FORWARD)};
    s->history = BL_NEW(arena, bl_cf32, N_WINDOWS * window_values(s));
    bl_ring_init(&s->windows, arena, 2 * N_WINDOWS, window_values(s) * sizeof(bl_cf32));
}

void bl_scope_feed(bl_scope *s, bl_cf32 *const *channels, size_t n_samples, bool collect)
{
    const uint64_t first = s->n_seen;
    s->n_seen += n_samples;
    for (uint64_t at; (at = BL_MAX(first, s->window_at)) < s->n_seen;) {
        const uint64_t end = s->window_at + WINDOW_SAMPLES;
        if (at == s->window_at)
            s->filling = bl_ring_claim(&s->windows);
        for (int a = 0; s->filling && a < s->n_antennas; a++)
            memcpy(s->filling + a * WINDOW_SAMPLES + (at - s->window_at),
                   channels[a] + (at - first), (BL_MIN(end, s->n_seen) - at) * sizeof(bl_cf32));
        if (end > s->n_seen)
            return;
        if (s->filling)
            bl_ring_push(&s->windows);
        if (collect)
            bl_scope_collect(s);
        /* The windows start close together, so that a short recording has many too. */
        s->window_at += BL_MAX(BL_MIN(end / N_WINDOWS, s->max_stride), WINDOW_SAMPLES);
    }
}

void bl_scope_collect(bl_scope *s)
{
    for (const bl_cf32 *window; (window = bl_ring_peek(&s->windows)); bl_ring_pop(&s->windows))
        memcpy(s->history + s->n_windows++ % N_WINDOWS * window_values(s), window,
               window_values(s) * sizeof *window);
}

/* Through a Hann window, whose squares add up to 3 / 8 of its length. */
static void add_spectrum(bl_scope *s, const bl_cf32 *x, const float *hann, double *powers)
{
    for (int i = 0; i < N; i++)
        s->shaped[i] = hann[i] * (s->conjugate ? conjf(x[i]) : x[i]);
    bl_fft_run(s->fft, s->shaped, s->bins);
    for (int k = 0; k < N; k++)
        powers[k] += bl_power(s->bins[(k + N / 2) % N]) / (0.375 * N);
}

bool bl_scope_measure(bl_scope *s, int antenna, bl_antenna_stats *stats, double *spectrum_dbfs)
{
    const int n_windows = (int)BL_MIN(s->n_windows, N_WINDOWS);
    if (!n_windows)
        return false;
    float hann[N];
    for (int i = 0; i < N; i++)
        hann[i] = bl_edge(BL_MIN(i, N - 1 - i), N / 2);
    double powers[N] = {0};
    bl_level_meter meter = {0};
    for (int w = 0; w < n_windows; w++) {
        bl_cf32 *x = s->history + w * window_values(s) + antenna * WINDOW_SAMPLES;
        bl_level_meter_add(&meter, bl_kernels_get(), x, WINDOW_SAMPLES);
        for (int i = 0; spectrum_dbfs && i < WINDOW_SAMPLES; i += N)
            add_spectrum(s, x + i, hann, powers);
    }
    const double n = (double)n_windows * WINDOW_SAMPLES;
    meter.n_invalid = 0; /* the history keeps none, so a second look would count differently */
    *stats = bl_level_meter_read(&meter, n);
    for (int k = 0; spectrum_dbfs && k < N; k++)
        spectrum_dbfs[k] = BL_MAX(bl_to_db(powers[k] / n), -200);
    return true;
}
