#include "array/conditioner.h"

#include "core/numeric.h"
#include "kernels/kernels.h"

#include <string.h>

enum { N = BL_WHITENING_SAMPLES, HISTORY = BL_WHITENING_HISTORY, STRIDE = BL_WHITENING_STRIDE };

enum { USUAL_VIEW_SAMPLES = 1 << 15 };

/* A larger array has dimensions to spare for images, and the search for them grows with m^3. */
enum { MAX_REFINED_ANTENNAS = 8, MAX_REFINEMENTS = 4 };

/* What is expected before the fit: an image at -30 dBc, and the error of bl_find_offsets. */
static const double image_sigma = 0.03, offset_sigma_cycles = 3e-7;

/* A refinement must take this share off one dimension of the error. Chance takes about 1%. */
static const double min_refinement = 0.1;

bool bl_conditioner_open(bl_conditioner *c, bl_arena *arena, int m, int max_order, int min_skew,
                         size_t capacity, bl_error *error)
{
    *c = (bl_conditioner){
        .m = m, .min_skew = min_skew, .planes = BL_NEW(arena, float, 2 * m * STRIDE)};
    bl_fault_finder_init(&c->finder, arena, m);
    if (m > 1 && max_order) {
        bl_whitening_fitter_init(&c->fitter, arena, m, max_order);
        c->plane = BL_NEW(arena, float, 2 * STRIDE);
        c->errors = BL_NEW(arena, bl_cf32, m * N);
        c->slopes = BL_NEW(arena, bl_cf32, m <= MAX_REFINED_ANTENNAS ? 2 * m * m * N : 0);
    }
    return bl_arena_check(arena, error) &&
           bl_growing_ring_map(&c->view, m, USUAL_VIEW_SAMPLES, capacity, error);
}

void bl_conditioner_close(bl_conditioner *c)
{
    bl_growing_ring_unmap(&c->view);
}

static float energy_in(const bl_samples *samples, uint64_t from, int n)
{
    float energy = 0;
    for (int a = 0; a < samples->n_antennas; a++) {
        const float *x = (const float *)bl_samples_at(samples, a, from);
        energy += bl_kernels_get()->dot_rows(x, x, 2 * n);
    }
    return energy;
}

/* The first n samples of the stretch, unless something 3 dB louder comes on later. */
static uint64_t choose_window(const bl_samples *samples, uint64_t from, uint64_t to, int n)
{
    uint64_t best = BL_MIN(from, to - n);
    float enough = 2 * energy_in(samples, best, n);
    for (uint64_t at = from + n; at + n <= to; at += n) {
        const float energy = energy_in(samples, at, n);
        best = energy > enough ? at : best;
        enough = energy > enough ? 1.2f * energy : enough;
    }
    return best;
}

bool bl_conditioner_find_faults(bl_conditioner *c, const bl_samples *samples, uint64_t from,
                                uint64_t to, bool is_frame)
{
    bl_front_end_faults *f = &c->current.faults;
    unsigned *found = &c->current.corrections;
    *f = (bl_front_end_faults){0};
    *found = c->current.whitening.n_taps = 0;
    bl_conditioner_forget(c);
    if (c->m > 1 && bl_find_skew(&c->finder, samples,
                                 choose_window(samples, from, to, BL_SKEW_WINDOW), c->min_skew, f))
        *found |= BL_CORRECTED_SKEW;
    /* With skew, the frame's place is not known yet. */
    if (is_frame && !*found && bl_find_gain_steps(&c->finder, samples, from, to - from, f))
        *found |= BL_CORRECTED_GAIN_STEP;
    if (c->m > 1 && bl_find_offsets(&c->finder, samples, from, to - from, f))
        *found |= BL_CORRECTED_OFFSET;
    return *found != 0;
}

static void filter_into(const bl_conditioner *c, bl_cf32 *out, const float *planes,
                        const bl_cf32 *taps, int m_in)
{
    bl_cf32 *outputs[BL_MAX_ANTENNAS];
    for (int a = 0; a < c->m; a++)
        outputs[a] = out + a * N;
    bl_kernels_get()->filter(outputs, planes + HISTORY, STRIDE, taps, c->current.whitening.n_taps,
                             m_in, c->m, N);
}

/* How the error changes with one antenna's image, or else with its offset, in units of its sigma.
 */
static void find_slope(bl_conditioner *c, int antenna, bool of_image, uint64_t from, bl_cf32 *slope)
{
    const bl_whitening *w = &c->current.whitening;
    const bl_front_end_faults *f = &c->current.faults;
    const float *re = c->planes + 2 * antenna * STRIDE, *im = re + STRIDE;
    for (int i = 0; i < STRIDE; i++) {
        const bl_cf32 y = CMPLXF(re[i], im[i]);
        const bl_cf32 change =
            of_image
                ? (float)image_sigma * conjf(y)
                : CMPLXF(0, (float)(2 * BL_PI * offset_sigma_cycles) * ((float)i - STRIDE / 2.0f)) *
                      y;
        c->plane[i] = crealf(change);
        c->plane[STRIDE + i] = cimagf(change);
    }
    const double turns =
        bl_wrap_turns(-2 * f->cycles[antenna] * (double)(int64_t)(from - HISTORY - f->reference));
    if (of_image && f->cycles[antenna] != 0) /* the image arose before the antenna was turned */
        bl_kernels_get()->turn(c->plane, c->plane, (float)turns, (float)(-2 * f->cycles[antenna]),
                               1, STRIDE);
    bl_cf32 taps[BL_MAX_PREDICTORS + BL_MAX_ANTENNAS];
    for (int lag = 0; lag < w->n_taps; lag++)
        memcpy(taps + lag * c->m, w->taps + (lag * c->m + antenna) * c->m, c->m * sizeof *taps);
    filter_into(c, slope, c->plane, taps, 1);
}

/*
 * One Gauss-Newton step on the images and offsets, to the least energy of the whitened error.
 * Whatever spoils the null stands far above the noise there, so this is as precise as the null
 * needs.
 */
static bool refine(bl_conditioner *c, uint64_t from)
{
    const bl_kernels *kernels = bl_kernels_get();
    bl_front_end_faults *f = &c->current.faults;
    const int m = c->m, n = c->current.corrections & BL_CORRECTED_OFFSET ? 2 * m : m;
    bl_cf64 gram[4 * MAX_REFINED_ANTENNAS * MAX_REFINED_ANTENNAS], step[2 * MAX_REFINED_ANTENNAS];
    filter_into(c, c->errors, c->planes, c->current.whitening.taps, m);
    for (int i = 0; i < n; i++) {
        bl_cf32 *slope = c->slopes + i * m * N;
        find_slope(c, i % m, i < m, from, slope);
        for (int j = 0; j <= i; j++)
            gram[i * n + j] = kernels->inner(slope, c->slopes + j * m * N, m * N);
        gram[i * (n + 1)] = gram[i * (n + 1)] * (1 + 1e-5) + 1; /* rounding, and the prior */
        step[i] = kernels->inner(slope, c->errors, m * N);
    }
    bl_precise_factor(gram, n, 1);
    bl_precise_forward(gram, n, step, n);
    double gains[2] = {0};
    for (int i = 0; i < n; i++)
        gains[i / m] += creal(step[i] * conj(step[i])) / N;
    if (!(gains[0] + gains[1] > min_refinement))
        return false;
    bl_precise_backward(gram, n, step, n);
    for (int a = 0; a < m; a++) {
        f->images[a] += (bl_cf32)(image_sigma * step[a]);
        f->cycles[a] += n > m ? offset_sigma_cycles * creal(step[m + a]) : 0;
    }
    c->current.corrections |= gains[0] > min_refinement ? BL_CORRECTED_IQ : 0;
    return true;
}

bool bl_conditioner_whiten(bl_conditioner *c, const bl_samples *samples, uint64_t from, uint64_t to)
{
    bl_front_end_faults *f = &c->current.faults;
    if (!c->fitter.max_order)
        return false;
    from = choose_window(samples, from, to, N);

    bl_conditioner_forget(c);
    for (int a = 0; a < c->m; a++) {
        const bl_cf32 *y = bl_samples_at(samples, a, from - (uint64_t)f->delays[a]);
        bl_cf64 sum = 0;
        for (int i = 0; i < N; i++)
            sum += y[i];
        f->dc[a] = (bl_cf32)(sum / N);
    }

    for (int round = 0;; round++) {
        bl_correct_front_end(f, samples, from - HISTORY, STRIDE, c->planes);
        bl_whitening_fit(&c->fitter, c->planes, &c->current.whitening);
        if (!c->current.whitening.n_taps || c->m > MAX_REFINED_ANTENNAS ||
            round == MAX_REFINEMENTS || !refine(c, from))
            return c->current.whitening.n_taps &&
                   (round || bl_whitening_pays(&c->current.whitening));
    }
}

static void make_step(bl_conditioner *c, const bl_samples *samples)
{
    enum { STEP = BL_CONDITIONER_STEP };
    static const bl_cf32 one = 1;
    const bl_kernels *kernels = bl_kernels_get();
    const bl_whitening *w = &c->current.whitening;
    const int n_history = bl_row_length(BL_MAX(w->n_taps - 1, 0)), stride = n_history + STEP;
    bl_cf32 *outputs[BL_MAX_ANTENNAS];
    bl_correct_front_end(&c->current.faults, samples, c->to - n_history, stride, c->planes);
    for (int a = 0; a < c->m; a++) {
        outputs[a] = bl_samples_at(&c->view.samples, a, c->to);
        if (!w->n_taps)
            kernels->filter(outputs + a, c->planes + 2 * a * stride, stride, &one, 1, 1, 1, STEP);
    }
    if (w->n_taps)
        kernels->filter(outputs, c->planes + n_history, stride, w->taps, w->n_taps, c->m, c->m,
                        STEP);
    /* A filter that was fitted to a whisper can overflow on what follows. */
    for (int a = 0; a < c->m; a++)
        if (!(kernels->dot_rows((const float *)outputs[a], (const float *)outputs[a], 2 * STEP) <
              BL_MAX_SAMPLE * BL_MAX_SAMPLE))
            memset(outputs[a], 0, STEP * sizeof(bl_cf32));
    c->to += STEP;
}

const bl_samples *bl_conditioner_view(bl_conditioner *c, const bl_samples *samples, uint64_t from,
                                      uint64_t to)
{
    bl_growing_ring_hold(&c->view, to - from + BL_CONDITIONER_STEP, c->to);
    const size_t n_kept = c->view.samples.capacity;
    if (from < c->from || from > c->to)
        c->from = c->to = from / BL_CONDITIONER_STEP * BL_CONDITIONER_STEP;
    while (c->to < to)
        make_step(c, samples);
    c->from = BL_MAX(c->from, c->to - BL_MIN(c->to, n_kept));
    return &c->view.samples;
}

bool bl_conditioner_still_fits(const bl_conditioner *c, uint64_t from, uint64_t to)
{
    const int n = (int)((to - from) / BL_ROW_STEP * BL_ROW_STEP);
    /* In dimensions of the error. Empirical. */
    return c->current.whitening.n_taps && fabsf(energy_in(&c->view.samples, from, n) / (float)n -
                                                (float)c->m) < 0.4f + 0.05f * (float)c->m;
}
