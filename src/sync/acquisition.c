/* Frame timing and carrier offset from a trigger. acquisition.h has the steps and formulas. */
#include "sync/acquisition.h"

#include "core/numeric.h"
#include "dsp/cfar.h"

#include <string.h>

/*
 * On noise each timing field scores 1.3 on average, and on a frame up to the number of bins. The
 * threshold on their sum is empirical, about nine times its mean on noise: a lower one finds weaker
 * frames, and spends more header attempts on noise.
 */
static const float min_score = 24;

/*
 * The search ends early at this score for each tone, of at most about 2. Empirical: it must lie
 * above 1, which one timing field could reach alone.
 */
static const float sure_score_per_tone = 1.3f;

/*
 * The CFAR threshold for a path of the channel estimate, which 0.6% of empty taps pass. Empirical,
 * and low: a false tap adds only a little noise to the beam.
 */
static const float path_cfar_sigmas = 2.5f;

int bl_acquisition_reach(const bl_preamble *p)
{
    return p->timing_fields[BL_N_TIMING_FIELDS - 1] + 3 * p->window;
}

static void make_timing_templates(bl_acquisition *q)
{
    const bl_preamble_detector *d = q->detector;
    const bl_preamble *p = d->preamble;
    const int n = d->n;
    for (int k = 0; k < n; k++) {
        const bl_cf32 chirp = bl_phasor(-0.5 * p->coupling_samples * k * k / p->period);
        q->chirp[k] = crealf(chirp);
        q->chirp[n + k] = cimagf(chirp);
    }
    /* With the chirp taken out of both sides, each offset is a plain shift of one template. */
    bl_spectrum_tune(&q->spectrum, 0, 1);
    for (int i = 0; i < BL_N_TIMING_FIELDS; i++) {
        bl_spectrum_plane(&q->spectrum, p->samples + p->timing_fields[i], q->window);
        d->kernels->combine(q->sum, q->chirp, q->window, 1, n);
        memcpy(q->timing_fields[i] + d->margin, q->sum, n * sizeof(float));
        memcpy(q->timing_fields[i] + q->stride + d->margin, q->sum + n, n * sizeof(float));
        q->timing_energy[i] = d->kernels->dot_rows(q->sum, q->sum, 2 * n);
    }
}

void bl_acquisition_init(bl_acquisition *q, bl_arena *arena, bl_preamble_detector *d)
{
    const bl_preamble *p = d->preamble;
    const int size = 2 * d->m * d->n;
    /* A trigger's window overlaps the sync field by a quarter at least. */
    const int earliest = (p->n_sync - p->window / 4 + p->period / 2) / p->period;
    const int latest = (3 * p->window / 4 + p->period / 2) / p->period;
    *q = (bl_acquisition){.detector = d,
                          .stride = d->n + 2 * d->margin,
                          .first_hypothesis =
                              (p->timing_fields[0] - p->sync_at) / p->period - earliest,
                          .n_hypotheses = earliest + latest + 1,
                          .chirp = BL_NEW(arena, float, 2 * d->n),
                          .window = BL_NEW(arena, float, size),
                          .sum = BL_NEW(arena, float, size),
                          .beam = BL_NEW(arena, float, size),
                          .delay_profile = BL_NEW(arena, float, 2 * p->max_delay + 1),
                          .previous = BL_NEW(arena, bl_cf32, d->m * (p->gate + 1))};
    q->n_windows = q->n_hypotheses +
                   (p->timing_fields[BL_N_TIMING_FIELDS - 1] - p->timing_fields[0]) / p->period;
    q->outputs = BL_NEW(arena, float, q->n_windows * 2 * d->n);
    q->output_energy = BL_NEW(arena, float, q->n_windows);
    for (int i = 0; i < BL_N_TIMING_FIELDS; i++)
        q->timing_fields[i] = BL_NEW(arena, float, 2 * q->stride);
    bl_spectrum_init(&q->spectrum, arena, p->window, d->spectrum.first_bin, d->n, p->period);
    if (arena->failed)
        return;
    bl_spectrum_shape(&q->spectrum, d->spectrum.n_edge, false);
    make_timing_templates(q);
}

/* Leaves it in q->window, whitened and at unit energy, so a loud neighbour counts no more. */
static void take_window(bl_acquisition *q, bl_spectrum *spectrum, const bl_samples *samples,
                        uint64_t index)
{
    const bl_preamble_detector *d = q->detector;
    bl_spectrum_vector(spectrum, samples, index, q->window);
    d->kernels->whiten(q->window, q->whitener->factor, q->window, d->m, d->n);
    bl_preamble_detector_limit(d, q->window);
}

/* In bins, within half a tone spacing of the trigger's shift. */
static double estimate_cfo(bl_acquisition *q, const bl_samples *samples, const bl_trigger *t)
{
    bl_preamble_detector *d = q->detector;
    const bl_preamble *p = d->preamble;
    bl_cf32 step = 0;
    for (int w = -1; w <= 1; w++) {
        const float *window = w == 0 && t->window ? t->window : q->window;
        if (window == q->window)
            take_window(q, &d->spectrum, samples, t->index + (uint64_t)(w * p->period));
        bl_preamble_detector_correlate(d, window, t->shift);
        bl_cf32 *previous = q->previous;
        for (int delay = -p->gate / 2; delay <= p->gate / 2; delay++) {
            const int at = bl_correlator_index(&d->correlator, t->delay + delay);
            for (int a = 0; a < d->m; a++, previous++) {
                const bl_cf32 response = bl_correlator_response(&d->correlator, a, at);
                if (w >= 0)
                    step += response * conjf(*previous);
                *previous = response;
            }
        }
    }
    const double turns_per_bin = (double)p->period / p->window;
    return t->shift + bl_wrap_turns(bl_turns(step) - t->shift * turns_per_bin) / turns_per_bin;
}

/* Correlates the three sync windows' sum. Returns the noise floor. */
static float estimate_channel(bl_acquisition *q, const bl_samples *samples, uint64_t index,
                              double offset_bins, int shift)
{
    bl_preamble_detector *d = q->detector;
    const bl_preamble *p = d->preamble;
    const int n = d->n;
    for (int w = -1; w <= 1; w++) {
        const double back_turns = bl_wrap_turns(-offset_bins * w * p->period / p->window);
        take_window(q, &q->spectrum, samples, index + (uint64_t)(w * p->period));
        d->kernels->turn(q->window, q->window, (float)back_turns, 0, d->m, n);
        d->kernels->scale_add(q->sum, q->window, 1, w < 0 ? NULL : q->sum, 2 * d->m * n);
    }
    bl_preamble_detector_correlate(d, q->sum, shift);
    return bl_preamble_detector_noise_floor(d, q->sum);
}

/* Keeps the paths that pass the CFAR threshold, and turns them back into bins. */
static void form_beam(bl_acquisition *q, float noise_floor, int shift)
{
    const bl_preamble_detector *d = q->detector;
    const bl_preamble *p = d->preamble;
    const int n = d->n, first_tone = bl_preamble_detector_tones(d, shift)->first;
    const int reach = BL_MIN(p->max_delay, p->period / 2 - 1);
    const float threshold = noise_floor * bl_cfar_factor(q->whitener->rank, path_cfar_sigmas);
    float *power = q->delay_profile + p->max_delay;
    int delays[BL_MAX_ROW], n_paths = 0;
    for (int delay = -reach; delay <= reach; delay++) {
        const float tap_power = d->correlator.power[bl_correlator_index(&d->correlator, delay)];
        power[delay] = tap_power > threshold || delay == 0 ? BL_MAX(tap_power - noise_floor, 0) : 0;
        if (power[delay] > 0)
            delays[n_paths++] = delay;
    }
    bl_cf32 *taps = q->spectrum.time, *bins = q->spectrum.bins;
    memset(taps, 0, p->window * sizeof *taps);
    for (int a = 0; a < d->m; a++) {
        for (const int *delay = delays; delay < delays + n_paths; delay++) {
            const int at = bl_correlator_index(&d->correlator, *delay);
            taps[*delay < 0 ? *delay + p->window : *delay] =
                bl_correlator_response(&d->correlator, a, at) *
                (first_tone ? bl_phasor((double)first_tone * *delay / p->window) : 1);
        }
        bl_fft_run(q->spectrum.fft, taps, bins);
        d->kernels->split(q->window + 2 * a * n, bins, n);
    }
    memset(q->beam, 0, 2 * d->m * n * sizeof(float));
    d->kernels->add_product(q->beam, q->beam, q->window, q->chirp, 1, false, d->m, n);
}

static float score(const bl_acquisition *q, int hypothesis, int shift)
{
    const bl_preamble_detector *d = q->detector;
    const bl_preamble *p = d->preamble;
    float sum = 0;
    for (int i = 0; i < BL_N_TIMING_FIELDS; i++) {
        const int w = hypothesis + (p->timing_fields[i] - p->timing_fields[0]) / p->period;
        const bl_cf32 match = d->kernels->dot(
            q->outputs + w * 2 * d->n, q->timing_fields[i] + d->margin - shift, q->stride, d->n);
        if (q->output_energy[w] > 0)
            sum += bl_power(match) / q->output_energy[w] * (float)d->n / q->timing_energy[i];
    }
    return sum;
}

bool bl_acquire(bl_acquisition *q, const bl_samples *samples, const bl_trigger *trigger,
                bl_arrival *arrival)
{
    const bl_preamble_detector *d = q->detector;
    const bl_preamble *p = d->preamble;
    const bool chirp = p->coupling_samples > 0;
    q->whitener = trigger->whitener;
    const double offset_bins = estimate_cfo(q, samples, trigger);
    if (isnan(offset_bins))
        return false;
    const int shift = chirp ? 0 : (int)lround(offset_bins);
    const double fraction = offset_bins - shift;
    bl_spectrum_tune(&q->spectrum, fraction / p->window, 1 / sqrtf((float)p->window));
    const uint64_t aligned = trigger->index + (uint64_t)trigger->delay;
    form_beam(q, estimate_channel(q, samples, aligned, offset_bins, shift), shift);

    const uint64_t first = aligned + (uint64_t)(q->first_hypothesis * p->period);
    *arrival = (bl_arrival){.delay_profile = q->delay_profile};
    int best_hypothesis = 0;
    const int range = chirp ? d->max_shift : 0;
    /* Timing fields that are not periodic match this well in one place only. */
    const float sure_score = chirp ? sure_score_per_tone * d->n_tones : INFINITY;
    for (int hypothesis = 0, w = 0; hypothesis < q->n_hypotheses && arrival->score < sure_score;
         hypothesis++) {
        for (; w <= hypothesis + q->n_windows - q->n_hypotheses; w++) {
            float *output = q->outputs + w * 2 * d->n;
            take_window(q, &q->spectrum, samples, first + (uint64_t)w * p->period);
            d->kernels->combine(output, q->beam, q->window, d->m, d->n);
            q->output_energy[w] = d->kernels->dot_rows(output, output, 2 * d->n);
        }
        for (int bins = shift - range; bins <= shift + range; bins++) {
            const float value = score(q, hypothesis, bins);
            if (!(value > arrival->score))
                continue;
            best_hypothesis = hypothesis;
            arrival->score = value;
            arrival->cfo_cycles = (bins + fraction) / p->window;
            arrival->start = first + (uint64_t)(hypothesis * p->period - p->timing_fields[0] +
                                                lround(p->coupling_samples * bins));
        }
    }
    /* The last hypothesis may only be the nearest to the truth, and the next window will see
     * better. */
    return arrival->score > min_score && best_hypothesis < q->n_hypotheses - 1;
}
