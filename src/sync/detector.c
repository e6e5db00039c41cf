#include "sync/detector.h"

#include "core/numeric.h"

#include <string.h>

float bl_chance_ratio(float n_terms, float n_deviations)
{
    /* The Wilson-Hilferty approximation to a gamma distribution's quantile. */
    const float root = 1 - 1 / (9 * n_terms) + n_deviations / sqrtf(9 * n_terms);
    return root * root * root;
}

int bl_detector_span(const bl_preamble *preamble)
{
    return preamble->group * preamble->hop + preamble->window;
}

static void learn_tones(bl_detector *d)
{
    float *plane = d->windows;
    bl_spectrum_shape(&d->spectrum, 0, false);
    bl_spectrum_tune(&d->spectrum, 0, 1 / (float)d->preamble->window);
    bl_spectrum_plane(&d->spectrum, d->preamble->samples + d->preamble->sync_at, 0, plane);
    for (int k = 0; k < d->n; k++) {
        const float magnitude = hypotf(plane[k], plane[d->n + k]);
        if (magnitude < 1e-3f)
            continue;
        d->tones[d->margin + k] = plane[k] / magnitude;
        d->tones[d->stride + d->margin + k] = plane[d->n + k] / magnitude;
        d->n_tones++;
    }
}

void bl_detector_init(bl_detector *d, bl_arena *arena, const bl_preamble *preamble, int m,
                      int max_shift)
{
    const int n_band = preamble->last_tone - preamble->first_tone + 1, period = preamble->period;
    const int n = BL_MIN(bl_row_length(n_band + 2 * max_shift), preamble->window);
    *d = (bl_detector){.kernels = bl_kernels_get(),
                       .preamble = preamble,
                       .inverse_fft = bl_fft_plan(arena, period, BL_FFT_INVERSE),
                       .m = m,
                       .n = n,
                       .spacing = preamble->window / period,
                       .max_shift = max_shift,
                       .margin = max_shift + 1,
                       .stride = n + 2 * (max_shift + 1),
                       .half_width = BL_MAX(2, (m + 2) / 3),
                       .windows = BL_NEW(arena, float, preamble->group * 2 * m * n),
                       .covariance = BL_NEW(arena, float, m *m *n),
                       .factor = BL_NEW(arena, float, m *m *n),
                       .chances = BL_NEW(arena, float, preamble->group),
                       .triggers = BL_NEW(arena, bl_trigger, preamble->group),
                       .edge_gain = BL_NEW(arena, float, n),
                       .product = BL_NEW(arena, bl_cf32, preamble->window),
                       .responses = BL_NEW(arena, bl_cf32, m * period),
                       .profile = BL_NEW(arena, float, period + preamble->gate)};
    d->tones = BL_NEW(arena, float, 2 * d->stride);
    bl_spectrum_init(&d->spectrum, arena, preamble->window, preamble->first_tone - (n - n_band) / 2,
                     n, preamble->hop);
    if (arena->failed)
        return;
    learn_tones(d);
    bl_spectrum_shape(&d->spectrum, preamble->window / 5, false);
    bl_spectrum_tune(&d->spectrum, 0, 1 / sqrtf((float)preamble->window));
    for (int k = 0; k < n; k++) {
        const int n_spanned = BL_MIN(k, d->half_width) + BL_MIN(n - 1 - k, d->half_width) + 1;
        d->edge_gain[k] = 1 / (float)(n_spanned * preamble->group);
    }
}

void bl_detector_start(bl_detector *d, uint64_t index)
{
    d->group_index = index;
    d->n_looked = -1;
}

static void whiten_group(bl_detector *d, const bl_samples *samples)
{
    static const float taps[] = {1, 1, 1, 1, 1, 1, 1};
    const bl_kernels *kernels = d->kernels;
    const bl_preamble *p = d->preamble;
    const int m = d->m, n = d->n, size = 2 * m * n;

    /* Every window counts alike, so that neither the input's scale nor an impulse matters. */
    for (int w = 0; w < p->group; w++) {
        float *window = d->windows + w * size;
        bl_spectrum_vector(&d->spectrum, samples, d->group_index + (uint64_t)w * p->hop, NULL,
                           window);
        const float power = kernels->dot_rows(window, window, size) / (float)(m * n);
        kernels->scale_add(window, window, power > 1e-30f ? 1 / sqrtf(power) : 0, NULL, size);
    }
    memset(d->covariance, 0, m * m * n * sizeof(float));
    for (int w = 0; w < p->group; w += 8)
        kernels->add_outer(d->covariance, d->windows + w * size, BL_MIN(8, p->group - w), m, n);
    kernels->smooth(d->factor, d->covariance, taps, d->half_width, m * m, n);
    kernels->weigh(d->factor, d->factor, d->edge_gain, m * m, n);
    kernels->cholesky(d->factor, d->factor, 1e-6f, 1e-7f, m, n);

    float total = 0;
    for (int w = 0; w < p->group; w++) {
        float *window = d->windows + w * size;
        kernels->whiten(window, d->factor, window, m, n);
        total += d->chances[w] = bl_detector_chance(d, window);
    }
    /* Dead or identical antennas leave fewer dimensions, and so more room for chance. */
    d->rank = BL_MAX(total / ((float)p->group * d->n_tones), 1);
    const float n_terms = BL_MAX(1, (float)p->gate * d->n_tones / (float)p->period);
    d->threshold = (float)p->gate * bl_chance_ratio(d->rank * n_terms, p->deviations);
}

void bl_detector_limit(const bl_detector *d, float *window)
{
    const int n = d->n;
    float power[BL_MAX_ROW], gain[BL_MAX_ROW];
    d->kernels->norm(power, window, d->m, n);
    /* A mean of fourth roots, which a few loud bins hardly move. */
    for (int k = 0; k < n; k++)
        gain[k] = sqrtf(sqrtf(sqrtf(power[k])));
    const float limit = 8 * powf(d->kernels->dot_rows(gain, gain, n) / (float)n, 4);
    for (int k = 0; k < n; k++)
        gain[k] = limit / BL_MAX(power[k], limit + 1e-30f);
    d->kernels->weigh(window, window, gain, 2 * d->m, n);
}

float bl_detector_chance(const bl_detector *d, const float *window)
{
    return d->kernels->dot_rows(window, window, 2 * d->m * d->n) / (float)d->n * d->n_tones;
}

int bl_detector_first_tone(const bl_detector *d, int shift)
{
    return bl_wrap(shift - d->spectrum.first_bin, d->spacing);
}

void bl_detector_correlate(bl_detector *d, const float *window, int shift)
{
    const int n = d->n, period = d->preamble->period, spacing = d->spacing;
    const int first = bl_detector_first_tone(d, shift);
    bl_cf32 *product = d->product;
    memset(d->profile, 0, period * sizeof(float));
    for (int a = 0; a < d->m; a++, window += 2 * n) {
        d->kernels->join_product(product, window, d->tones + d->margin - shift, d->stride, n);
        for (int i = 0; spacing > 1 && i < period; i++)
            memcpy(product + i, product + first + i * spacing, sizeof *product);
        bl_fft_run(d->inverse_fft, product, d->responses + a * period);
        d->kernels->add_sample_power(d->profile, d->responses + a * period, period);
    }
}

/* If some gate of the profile holds more than *limit, raises that to it and finds its peak. */
static bool find_peak(bl_detector *d, float *limit, int *delay)
{
    const int period = d->preamble->period, gate = d->preamble->gate;
    float *profile = d->profile, sums[BL_MAX_ROW];
    memcpy(profile + period, profile, gate * sizeof *profile);
    if (!(d->kernels->sliding_sum(sums, profile, gate, period) > *limit))
        return false;
    int best = 0;
    for (int i = 0; i < period; i++)
        best = sums[i] > sums[best] ? i : best;
    int peak = best;
    for (int i = best; i < best + gate; i++)
        peak = profile[i] > profile[peak] ? i : peak;
    *limit = sums[best];
    *delay = (peak + period / 2) % period - period / 2;
    return true;
}

static bl_trigger examine(bl_detector *d, int w)
{
    const float *window = d->windows + w * 2 * d->m * d->n;
    const int range = d->preamble->coupling_samples > 0 ? 0 : d->max_shift;
    const float threshold = d->chances[w] * d->threshold;
    bl_trigger trigger = {.index = d->group_index + (uint64_t)w * d->preamble->hop};
    float limit = threshold;
    for (int shift = -range; shift <= range && threshold > 0; shift++) {
        bl_detector_correlate(d, window, shift);
        if (find_peak(d, &limit, &trigger.delay)) {
            trigger.shift = shift;
            trigger.strength = limit / threshold;
        }
    }
    return trigger;
}

/* The second look spares acquisition most of a swept tone's triggers, and quiet windows its cost.
 */
static bl_trigger examine_twice(bl_detector *d, int w)
{
    const bl_trigger trigger = examine(d, w);
    if (trigger.strength == 0)
        return trigger;
    float *window = d->windows + w * 2 * d->m * d->n;
    bl_detector_limit(d, window);
    d->chances[w] = bl_detector_chance(d, window);
    return examine(d, w);
}

/* A window that only touches the sync field gives way to one that lies inside it. */
static bool is_outdone(const bl_detector *d, int w)
{
    const bl_preamble *p = d->preamble;
    const int last = BL_MIN(w + (p->sync_at + p->n_sync) / p->hop, p->group - 1);
    for (int later = w + 1; later <= last; later++)
        if (d->triggers[later].strength > d->triggers[w].strength)
            return true;
    return false;
}

bool bl_detector_next(bl_detector *d, const bl_samples *samples, uint64_t end, bl_trigger *trigger)
{
    const bl_preamble *p = d->preamble;
    for (;;) {
        if (d->n_looked < 0) {
            if (d->group_index + bl_detector_span(p) > end)
                return false;
            whiten_group(d, samples);
            for (int w = 0; w < p->group; w++)
                d->triggers[w] = examine_twice(d, w);
            d->n_looked = 0;
        }
        while (d->n_looked < p->group) {
            *trigger = d->triggers[d->n_looked++];
            if (trigger->strength > 0 && !is_outdone(d, d->n_looked - 1))
                return true;
        }
        bl_detector_start(d, d->group_index + (uint64_t)p->group * p->hop);
    }
}
