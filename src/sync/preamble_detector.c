/* The whitened CFAR preamble detector. preamble_detector.h has the formulas. */
#include "sync/preamble_detector.h"

#include "core/numeric.h"
#include "dsp/cfar.h"

#include <string.h>

/*
 * The range of power that one whitener serves: 6 dB. Empirical: a narrower one follows smaller
 * changes of interference, from fewer windows each.
 */
static const float level_span = 4;

/*
 * Below these a window counts as silent, and a tone of the sync field as unused. Numerical guards.
 */
static const float min_window_power = 1e-30f, min_tone_magnitude = 1e-3f;

/*
 * Diagonal loading of a covariance of unit power. At -60 dB it lies just above the rounding of
 * floats, so that a singular one still factors.
 */
static const float diagonal_loading = 1e-6f, min_pivot = 1e-7f;

/*
 * A window's edges each take a fifth of it. Empirical: a longer taper confines an interferer's
 * leakage better, and loses more of the signal.
 */
enum { EDGE_DIVISOR = 5 };

/*
 * The covariance is smoothed over at least so many bins, and at most so many on each side unless
 * the array is large. Empirical: more bins steady it, but blur an interferer's direction, which
 * changes with frequency.
 */
enum { MIN_SMOOTHED_BINS = 4, USUAL_MAX_HALF_WIDTH = 16 };

/* The windows that one call adds to the covariance. */
enum { MAX_OUTER_RUN = 8 };

/*
 * A window of low rank gets this share of the CFAR sigmas. Empirical: it may hold a frame in a
 * fade, so some false triggers are worth their cost.
 */
static const float fading_sigma_share = 0.8f;

/*
 * Inside a frame a preamble is rare, so an array of twice this size first looks with so many
 * antennas. Empirical: it trades array gain against overlapping frames for speed.
 */
enum { N_PRESCAN_ANTENNAS = 4 };

/* Enough for a frame that follows another within 1000 samples of the default profile. */
enum { BRIEF_GROUP = 4 };

/*
 * Leakage matters once an interferer stands this far above the weakest dimension, unless two
 * dimensions are alike, and so hold noise alone; and in any case from the higher level on.
 * Empirical.
 */
static const float min_leaking_range = 10, max_noise_ratio = 2, max_clean_range = 1e4f;

int bl_preamble_detector_span(const bl_preamble *preamble)
{
    return preamble->group * preamble->hop + preamble->window;
}

static int search_range(const bl_preamble_detector *d)
{
    return d->preamble->coupling_samples > 0 ? 0 : d->max_shift;
}

static void make_tone_template(bl_preamble_detector *d, bl_arena *arena, int shift)
{
    const int period = d->preamble->period, n = d->n;
    const int first = bl_wrap(shift - d->spectrum.first_bin, d->spacing);
    const float *sent = d->windows;
    float *plane = BL_NEW(arena, float, 2 * period);
    d->tones[d->margin + shift] = (bl_tones){plane, period, n, first, d->spacing};
    for (int i = 0, k = first - shift; plane && k < BL_MIN(n, n - shift); i++, k += d->spacing) {
        const float magnitude = k < 0 ? 0 : hypotf(sent[k], sent[n + k]);
        if (magnitude < min_tone_magnitude)
            continue;
        plane[i] = sent[k] / magnitude;
        plane[period + i] = sent[n + k] / magnitude;
        d->n_tones += shift ? 0 : 1;
    }
}

void bl_preamble_detector_init(bl_preamble_detector *d, bl_arena *arena,
                               const bl_preamble *preamble, int m, int max_shift)
{
    const int n_band = preamble->last_tone - preamble->first_tone + 1, period = preamble->period;
    const int n = BL_MIN(bl_row_length(n_band + 2 * max_shift), preamble->window);
    *d = (bl_preamble_detector){.kernels = bl_kernels_get(),
                                .preamble = preamble,
                                .m = m,
                                .n = n,
                                .spacing = preamble->window / period,
                                .max_shift = max_shift,
                                .margin = max_shift + 1,
                                .windows = BL_NEW(arena, float, preamble->group * 2 * m * n),
                                .covariance = BL_NEW(arena, float, m *m *n),
                                .row = BL_NEW(arena, float, n)};
    for (int i = 0; i < BL_MAX_LEVELS; i++)
        d->whiteners[i].factor = BL_NEW(arena, float, m *m *n);
    d->tones = BL_NEW(arena, bl_tones, 2 * d->margin + 1);
    bl_correlator_init(&d->correlator, arena, m, period);
    bl_spectrum_init(&d->spectrum, arena, preamble->window, preamble->first_tone - (n - n_band) / 2,
                     n, preamble->hop);
    if (arena->failed)
        return;
    bl_spectrum_shape(&d->spectrum, 0, false);
    bl_spectrum_tune(&d->spectrum, 0, 1 / (float)preamble->window);
    bl_spectrum_plane(&d->spectrum, preamble->samples + preamble->sync_at, d->windows);
    const int range = preamble->coupling_samples > 0 ? 0 : d->margin;
    for (int shift = -range; shift <= range; shift++)
        make_tone_template(d, arena, shift);
    if (period == 64 && d->spacing == 2 && preamble->group % BL_ROW_STEP == 0) {
        d->scan = (bl_scan_plan){bl_small_fft_get(period),
                                 bl_preamble_detector_tones(d, -search_range(d)),
                                 2 * search_range(d) + 1, preamble->group, preamble->gate};
        d->scan_work = bl_arena_alloc(arena, m, BL_SCAN_BYTES);
    }
    bl_spectrum_shape(&d->spectrum, preamble->window / EDGE_DIVISOR, false);
    bl_spectrum_tune(&d->spectrum, 0, 1 / sqrtf((float)preamble->window));
}

void bl_preamble_detector_start(bl_preamble_detector *d, uint64_t index, bool brief)
{
    d->group_index = index;
    d->scan.n_windows = d->group = !brief        ? d->preamble->group
                                   : d->scan.fft ? BL_ROW_STEP
                                                 : BRIEF_GROUP;
    d->n_triggers = -1;
}

static float *window_at(const bl_preamble_detector *d, int w)
{
    return d->windows + w * 2 * d->m * d->n;
}

/* Returns the power that it had, or 0 for silence. */
static float normalise(const bl_preamble_detector *d, float *window)
{
    const int size = 2 * d->m * d->n;
    const float power = d->kernels->dot_rows(window, window, size) / (float)(d->m * d->n);
    d->kernels->scale_add(window, window, power > min_window_power ? 1 / sqrtf(power) : 0, NULL,
                          size);
    return power > min_window_power ? power : 0;
}

/* Returns the number of levels. The last takes whatever is left. */
static int take_windows(bl_preamble_detector *d, const bl_samples *samples)
{
    const bl_preamble *p = d->preamble;
    float powers[BL_MAX_GROUP];
    /* One window behind, so that the next transform hides the wait for the last one's power. */
    for (int w = 0; w <= d->group; w++) {
        if (w < d->group)
            bl_spectrum_vector(&d->spectrum, samples, d->group_index + (uint64_t)w * p->hop,
                               window_at(d, w));
        if (w)
            powers[w - 1] = normalise(d, window_at(d, w - 1));
    }
    memset(d->levels, -1, sizeof d->levels);
    for (int level = 0;; level++) {
        float strongest = 0;
        for (int w = 0; w < d->group; w++)
            strongest = d->levels[w] < 0 ? BL_MAX(strongest, powers[w]) : strongest;
        if (strongest == 0)
            return level;
        for (int w = 0; w < d->group; w++)
            if (d->levels[w] < 0 &&
                powers[w] > (level < BL_MAX_LEVELS - 1 ? strongest / level_span : 0))
                d->levels[w] = level;
    }
}

/* The snapshots wanted grow with the antennas. Fewer windows are made up for with more bins. */
static int estimate_covariance(bl_preamble_detector *d, int level)
{
    const int m = d->m, n = d->n, group = d->group;
    int count = 0;
    memset(d->covariance, 0, m * m * n * sizeof(float));
    for (int w = 0, run = 0; w < group; w += BL_MAX(run, 1), count += run) {
        for (run = 0; run < MAX_OUTER_RUN && w + run < group && d->levels[w + run] == level;)
            run++;
        if (run)
            d->kernels->add_outer(d->covariance, window_at(d, w), run, m, n);
    }
    const int n_wanted =
        BL_MAX(MIN_SMOOTHED_BINS, 2 * (m + 2) / 3) * d->preamble->group / BL_MAX(count, 1);
    const int half_width = BL_MIN(n_wanted / 2, BL_MIN(BL_MAX(USUAL_MAX_HALF_WIDTH, 3 * m), n / 2));
    float taps[BL_MAX_HALF_WIDTH + 1], *factor = d->whiteners[level].factor;
    for (int t = 0; t <= half_width; t++)
        taps[t] = 1;
    for (int k = 0; k < n; k++)
        d->row[k] = 1 / (float)((2 * half_width + 1) * count);
    for (int k = 0; k < half_width; k++)
        d->row[k] = d->row[n - 1 - k] = 1 / (float)((k + half_width + 1) * count);
    d->kernels->smooth(factor, d->covariance, taps, half_width, m * m, n);
    d->kernels->scale_rows(factor, factor, d->row, m * m, n);
    d->kernels->cholesky(factor, factor, diagonal_loading, min_pivot, m, n);
    return count;
}

static float threshold_for(const bl_preamble_detector *d, float rank, float cfar_sigmas)
{
    const bl_preamble *p = d->preamble;
    const float n_terms = BL_MAX(1, (float)p->gate * d->n_tones / (float)p->period);
    return (float)p->gate * bl_cfar_factor(rank * n_terms, cfar_sigmas);
}

/* The correlation's power in the gate that starts at each delay. Returns the most. */
static float sum_gates(bl_preamble_detector *d, float *sums)
{
    const bl_preamble *p = d->preamble;
    float *profile = d->correlator.power;
    memcpy(profile + p->period, profile, bl_row_length(p->gate) * sizeof *profile);
    return d->kernels->sliding_sum(sums, profile, p->gate, p->period);
}

static float highest_peak(bl_preamble_detector *d, const float *window)
{
    _Alignas(64) float sums[BL_MAX_ROW];
    float peak = 0;
    for (int shift = -search_range(d); shift <= search_range(d); shift++) {
        bl_preamble_detector_correlate(d, window, shift);
        const float largest = sum_gates(d, sums);
        peak = largest > peak ? largest : peak;
    }
    return peak;
}

/* The factor's diagonal has the reciprocal root of what each antenna adds to those before it. */
static bool leaks(const bl_preamble_detector *d, const float *factor)
{
    const int m = d->m, n = d->n;
    float weakest = 0, next = 0;
    for (int a = 0; a < m; a++) {
        const float *row = factor + a * (m + 1) * n,
                    range = d->kernels->dot_rows(row, row, n) / (float)n;
        next = BL_MAX(next, BL_MIN(range, weakest));
        weakest = BL_MAX(weakest, range);
    }
    return m > 1 && weakest > min_leaking_range &&
           (weakest > max_noise_ratio * next || weakest > max_clean_range);
}

/* Unless a scan follows, each window is also correlated, while it is in the inner cache. */
static void whiten_level(bl_preamble_detector *d, int level, float *noise_floors, float *peaks)
{
    const bl_preamble *p = d->preamble;
    bl_level_whitener *whitener = &d->whiteners[level];
    const int count = estimate_covariance(d, level);
    d->leaks |= leaks(d, whitener->factor);
    float total = 0;
    for (int w = 0; w < d->group; w++) {
        if (d->levels[w] != level)
            continue;
        const float energy =
            d->kernels->whiten(window_at(d, w), whitener->factor, window_at(d, w), d->m, d->n);
        total += noise_floors[w] = energy / (float)d->n * d->n_tones;
        if (!d->scan.fft)
            peaks[w] = highest_peak(d, window_at(d, w));
    }
    /* Dead or identical antennas leave fewer dimensions, and so a wider spread of the noise. */
    whitener->rank = BL_MAX(total / ((float)count * d->n_tones), 1);
    whitener->threshold = threshold_for(d, whitener->rank, p->cfar_sigmas);
}

void bl_preamble_detector_limit(const bl_preamble_detector *d, float *window)
{
    _Alignas(64) float gain[BL_MAX_ROW];
    d->kernels->norm(gain, window, d->m, d->n);
    const float energy = d->kernels->limit(gain, d->n);
    d->kernels->scale_add(gain, gain, isnormal(energy) ? 1 / sqrtf(energy) : 0, NULL, d->n);
    d->kernels->scale_rows(window, window, gain, 2 * d->m, d->n);
}

float bl_preamble_detector_noise_floor(const bl_preamble_detector *d, const float *window)
{
    return d->kernels->dot_rows(window, window, 2 * d->m * d->n) / (float)d->n * d->n_tones;
}

void bl_preamble_detector_correlate(bl_preamble_detector *d, const float *window, int shift)
{
    bl_correlate(&d->correlator, window, bl_preamble_detector_tones(d, shift), d->m);
}

/* If some gate of the profile holds more than *limit, raises that to it and finds its peak. */
static bool find_peak(bl_preamble_detector *d, float *limit, int *delay)
{
    const int period = d->preamble->period, gate = d->preamble->gate;
    const float *profile = d->correlator.power;
    _Alignas(64) float sums[BL_MAX_ROW];
    const float largest = sum_gates(d, sums);
    if (!(largest > *limit))
        return false;
    int best = 0;
    while (best < period - 1 && sums[best] != largest)
        best++;
    int peak = best;
    for (int i = best; i < best + gate; i++)
        peak = profile[i] > profile[peak] ? i : peak;
    *limit = sums[best];
    *delay = (peak + period / 2) % period - period / 2;
    return true;
}

static bl_trigger make_trigger(bl_preamble_detector *d, int w, float noise_floor)
{
    const int range = search_range(d);
    bl_trigger trigger = {.index = d->group_index + (uint64_t)w * d->preamble->hop,
                          .whitener = &d->whiteners[d->levels[w]],
                          .window = window_at(d, w)};
    const float threshold = noise_floor * trigger.whitener->threshold;
    float limit = threshold;
    for (int shift = -range; shift <= range && threshold > 0; shift++) {
        bl_preamble_detector_correlate(d, window_at(d, w), shift);
        if (find_peak(d, &limit, &trigger.delay)) {
            trigger.shift = shift;
            trigger.strength = limit / threshold;
        }
    }
    return trigger;
}

/* An interferer that sweeps as the chirp does makes peaks of its own, and so does a second sender.
 */
static bl_trigger next_peak(bl_preamble_detector *d, bl_trigger trigger, float noise_floor)
{
    const bl_preamble *p = d->preamble;
    for (int delay = -p->gate; delay <= p->gate; delay++)
        d->correlator.power[bl_wrap(trigger.delay + delay, p->period)] = 0;
    const float threshold = noise_floor * trigger.whitener->threshold;
    float limit = threshold;
    trigger.strength = find_peak(d, &limit, &trigger.delay) ? limit / threshold : 0;
    return trigger;
}

static void add_trigger(bl_preamble_detector *d, int w, bl_trigger trigger)
{
    const bl_preamble *p = d->preamble;
    d->triggers[d->n_triggers++] = trigger;
    /* What switches on before the timing fields needs its own whitener, which serves both. */
    const int reach = (p->timing_fields[BL_N_TIMING_FIELDS - 1] + p->window - p->sync_at) / p->hop;
    int strongest = d->levels[w];
    for (int later = w + 1; later <= w + reach && later < d->group; later++)
        strongest = d->levels[later] >= 0 ? BL_MIN(strongest, d->levels[later]) : strongest;
    trigger.whitener = &d->whiteners[strongest];
    trigger.window = NULL;
    if (strongest != d->levels[w])
        d->triggers[d->n_triggers++] = trigger;
}

/*
 * A source that fades within the group is white only on average: one window sees it from a single
 * direction, which spreads its noise more. Returns how much higher that puts the threshold.
 */
static float fading_margin(const bl_preamble_detector *d, int w)
{
    const bl_level_whitener *whitener = &d->whiteners[d->levels[w]];
    const float *window = window_at(d, w);
    const int n = d->n;
    float trace = 0, squares = 0;
    for (int i = 0; i < d->m; i++) {
        for (int j = 0; j <= i; j++) {
            const bl_cf32 entry = d->kernels->dot(window + 2 * i * n, window + 2 * j * n, n, n);
            trace += i == j ? crealf(entry) : 0;
            squares += (i == j ? 1.0f : 2.0f) * bl_power(entry);
        }
    }
    const float rank = BL_MAX(trace * trace / (squares + 1e-20f), 1);
    const float margin =
        threshold_for(d, rank, fading_sigma_share * d->preamble->cfar_sigmas) / whitener->threshold;
    return BL_MAX(margin, 1);
}

static void search_group(bl_preamble_detector *d, const bl_samples *samples)
{
    const bl_preamble *p = d->preamble;
    float noise_floors[BL_MAX_GROUP] = {0}, peaks[BL_MAX_GROUP] = {0};
    d->leaks = false;
    for (int level = take_windows(d, samples) - 1; level >= 0; level--)
        whiten_level(d, level, noise_floors, peaks);
    d->n_triggers = d->n_returned = 0;
    if (d->scan.fft)
        d->kernels->scan(peaks, d->scan_work, d->windows, &d->scan, d->m);
    for (int w = 0; w < d->group; w++) {
        const float threshold =
            d->levels[w] < 0 ? 0 : noise_floors[w] * d->whiteners[d->levels[w]].threshold;
        if (!(threshold > 0 && peaks[w] > threshold) || peaks[w] < threshold * fading_margin(d, w))
            continue;
        /* A second look spares acquisition most of a passing tone's triggers. */
        bl_preamble_detector_limit(d, window_at(d, w));
        const float noise_floor =
            bl_preamble_detector_noise_floor(d, window_at(d, w)) * fading_margin(d, w);
        bl_trigger trigger = make_trigger(d, w, noise_floor);
        for (int i = 0; i < (p->coupling_samples > 0 ? BL_MAX_PEAKS : 1) && trigger.strength > 0;
             i++) {
            add_trigger(d, w, trigger);
            trigger = next_peak(d, trigger, noise_floor);
        }
    }
}

/* Whether the group lies inside a frame, and a few of the antennas find nothing in it. */
static bool is_quiet(bl_preamble_detector *d, const bl_samples *samples)
{
    const int m = d->m;
    if (m < 2 * N_PRESCAN_ANTENNAS ||
        d->group_index + bl_preamble_detector_span(d->preamble) > d->busy_until)
        return false;
    bl_samples subset = {.n_antennas = N_PRESCAN_ANTENNAS, .capacity = samples->capacity};
    for (int a = 0; a < N_PRESCAN_ANTENNAS; a++)
        subset.antennas[a] = samples->antennas[a * m / N_PRESCAN_ANTENNAS];
    d->m = N_PRESCAN_ANTENNAS;
    search_group(d, &subset);
    d->m = m;
    return d->n_triggers == 0;
}

/* Where windows overlap, one that only touches the sync field gives way to one inside it. */
static bool has_stronger_overlap(const bl_preamble_detector *d, const bl_trigger *trigger)
{
    const bl_preamble *p = d->preamble;
    const uint64_t end = trigger->index + p->sync_at + p->n_sync;
    for (const bl_trigger *later = trigger + 1; later < d->triggers + d->n_triggers; later++)
        if (p->hop < p->window && later->index <= end && later->strength > trigger->strength)
            return true;
    return false;
}

bool bl_preamble_detector_next(bl_preamble_detector *d, const bl_samples *samples, uint64_t end,
                               bl_trigger *trigger)
{
    const bl_preamble *p = d->preamble;
    for (;;) {
        if (d->n_triggers < 0) {
            if (!d->group || d->group_index + (uint64_t)(d->group * p->hop + p->window) > end)
                return false;
            if (!is_quiet(d, samples))
                search_group(d, samples);
        }
        while (d->n_returned < d->n_triggers) {
            const bl_trigger *next = &d->triggers[d->n_returned++];
            *trigger = *next;
            if (!has_stronger_overlap(d, next))
                return true;
        }
        const bool was_brief = d->group < p->group;
        bl_preamble_detector_start(d, d->group_index + (uint64_t)d->group * p->hop, false);
        d->group = was_brief ? 0 : d->group;
    }
}
