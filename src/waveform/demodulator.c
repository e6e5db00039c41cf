#include "waveform/demodulator.h"

#include "core/numeric.h"

#include <string.h>

static const double max_clock_error = 250e-6;
enum { MIN_SNAPSHOTS = 24, SLICING_PASSES = 2 };

int bl_max_clock_shift(int n_samples)
{
    return (int)(n_samples * max_clock_error) + 1;
}

int bl_demodulator_margin(const bl_format *f, int n_samples)
{
    return f->preamble.max_delay + 2 * f->n_prefix + bl_max_clock_shift(n_samples) +
           2 * BL_ROW_STEP;
}

void bl_demodulator_init(bl_demodulator *d, bl_arena *arena, const bl_format *f,
                         const bl_rx_config *config, int max_symbols)
{
    const int m = config->n_antennas, n = f->n_bins;
    const int n_held = BL_MIN(max_symbols, bl_format_n_known(f) + BL_SEGMENT_SYMBOLS) + 1;
    *d = (bl_demodulator){.kernels = bl_kernels_get(),
                          .format = f,
                          .combiner = config->combiner,
                          .header_only = max_symbols == bl_format_n_known(f),
                          .m = m,
                          .n = n,
                          .sent = BL_NEW(arena, float, max_symbols * 2 * n),
                          .symbols = BL_NEW(arena, float, max_symbols * 2 * n),
                          .sinr = BL_NEW(arena, float, (max_symbols / BL_SEGMENT_SYMBOLS + 1) * n),
                          .shifts = BL_NEW(arena, int, max_symbols),
                          .snapshots = BL_NEW(arena, float, n_held * 2 * m * n),
                          .turned = BL_NEW(arena, float, n_held * 2 * n),
                          .offset = BL_NEW(arena, float, 2 * m * n),
                          .ones = BL_NEW(arena, bl_cf32, 2 * f->n_fft)};
    bl_spectrum_init(&d->spectrum, arena, f->n_fft, f->first_bin, n, f->n_fft + f->n_prefix);
    bl_estimator_init(&d->estimator, arena, m, n);
    if (f->alamouti)
        bl_alamouti_init(&d->second, arena, &d->estimator, n_held, max_symbols,
                         max_symbols / BL_SEGMENT_SYMBOLS + 1);
    bl_tracker_init(&d->tracker, arena, f->n_fft, max_symbols);
    if (config->cfo_tracker == BL_CFO_BLIND)
        bl_blind_init(&d->blind, arena, n);
    if (d->combiner == BL_COMBINER_GSC)
        bl_beams_init(&d->beams, arena, &config->array, n, n_held);
    if (arena->failed)
        return;
    for (int i = 0; i < 2 * f->n_fft; i++)
        d->ones[i] = 1;
    memcpy(d->sent, f->training, f->n_training * 2 * n * sizeof(float));
    if (d->combiner == BL_COMBINER_GSC)
        bl_format_cycles(f, d->beams.cycles);
}

static float *snapshot(const bl_demodulator *d, int slot)
{
    return d->snapshots + slot * 2 * d->m * d->n;
}

/* Moves the window to where the clock has taken the symbol, and transforms it. */
static void transform(bl_demodulator *d, int symbol, double tracked_slope, float *vector)
{
    const bl_format *f = d->format;
    const int at = bl_format_symbol_at(f, symbol), limit = bl_max_clock_shift(at);
    const double late_samples = -d->lock.clock_error * at - tracked_slope * f->n_fft;
    d->shifts[symbol] = (int)lrint(BL_CLAMP(late_samples, -limit, limit));
    const int begin = at + d->lock.window.begin + d->shifts[symbol];
    bl_spectrum_vector(&d->spectrum, d->samples, d->lock.start + (uint64_t)begin, vector);
    if (d->has_offset)
        d->kernels->scale_add(vector, d->offset, -1, vector, 2 * d->m * d->n);
}

typedef struct {
    float phase, slope;
} ramp;

/* How a symbol's bins are turned: by the lock, the window's place, and what tracking adds. */
static ramp ramp_of(const bl_demodulator *d, int symbol, const bl_track_point *tracked)
{
    const int at = bl_format_symbol_at(d->format, symbol);
    const int begin = d->lock.window.begin + d->shifts[symbol];
    const double phase = d->lock.cfo_cycles * (at + begin) + (tracked ? tracked->phase : 0);
    const double slope = (begin + d->lock.clock_error * at) / d->format->n_fft;
    return (ramp){(float)bl_wrap_turns(phase), (float)(slope + (tracked ? tracked->slope : 0))};
}

/* Turns a plane by a ramp, or with a sign of -1, back. */
static void turn(const bl_demodulator *d, float *out, const float *plane, ramp r, float sign)
{
    const float phase = r.phase + r.slope * (float)d->format->first_bin;
    d->kernels->turn(out, plane, sign * phase, sign * r.slope, 1, d->n);
}

static void second_sent(const bl_demodulator *d, int symbol, float *plane)
{
    bl_alamouti_encode(d->format, symbol, bl_demodulator_plane(d, d->sent, symbol - symbol % 2),
                       plane);
}

/* The Gram matrix that goes with a row of d->sinr. */
static float *gram_of(const bl_demodulator *d, const float *sinr)
{
    return d->second.grams + (sinr - d->sinr) * BL_GRAM_ROWS;
}

static void turn_sent(bl_demodulator *d, int symbol, const bl_track_point *tracked, int slot)
{
    const ramp r = ramp_of(d, symbol, tracked);
    turn(d, bl_demodulator_plane(d, d->turned, slot), bl_demodulator_plane(d, d->sent, symbol), r,
         1);
    if (d->format->alamouti) {
        float *plane = bl_demodulator_plane(d, d->second.turned, slot);
        second_sent(d, symbol, plane);
        turn(d, plane, plane, r, 1);
    }
}

static bl_cf32 cell(const bl_demodulator *d, const float *planes, int plane, int bin)
{
    return CMPLXF(planes[2 * plane * d->n + bin], planes[(2 * plane + 1) * d->n + bin]);
}

/*
 * A DC offset is the same in every snapshot, where the signal is not, so a least-squares fit to the
 * bins around it separates the two. Returns false if the offset could be chance.
 */
static bool fit_dc(const bl_demodulator *d, const float *pattern, bl_cf32 *dc)
{
    const bl_format *f = d->format;
    const int centre = (int)lrint(-d->lock.cfo_cycles * f->n_fft) - f->first_bin;
    const float *const turned[] = {d->turned, d->second.turned};
    const int n_branches = f->alamouti ? 2 : 1; /* orthogonal, so each is fitted alone */
    float weight = 0, residual = 0, n_free = -1;
    for (int bin = BL_MAX(centre - 2, 0); bin <= centre + 2 && bin < d->n; bin++) {
        const bl_cf32 shape = cell(d, pattern, 0, bin);
        bl_cf32 sum_sent[2] = {0};
        float energy[2] = {1e-9f, 1e-9f}, n_apart = (float)d->n_known;
        for (int b = 0; b < n_branches; b++) {
            for (int s = 0; s < d->n_known; s++) {
                sum_sent[b] += cell(d, turned[b], s, bin);
                energy[b] += bl_power(cell(d, turned[b], s, bin));
            }
            n_apart -= bl_power(sum_sent[b]) / energy[b];
        }
        weight += bl_power(shape) * n_apart;
        n_free += (float)(d->n_known - n_branches);
        for (int a = 0; a < d->m; a++) {
            bl_cf32 sum = 0, match[2] = {0};
            for (int s = 0; s < d->n_known; s++) {
                const bl_cf32 y = cell(d, snapshot(d, s), a, bin);
                sum += y;
                for (int b = 0; b < n_branches; b++)
                    match[b] += y * conjf(cell(d, turned[b], s, bin));
                residual += bl_power(y);
            }
            for (int b = 0; b < n_branches; b++) {
                residual -= bl_power(match[b]) / energy[b];
                sum -= match[b] * sum_sent[b] / energy[b];
            }
            dc[a] += conjf(shape) * sum;
        }
    }
    if (!(weight > 0.05f * d->kernels->dot_rows(pattern, pattern, 2 * d->n)))
        return false;
    float explained = 0;
    for (int a = 0; a < d->m; a++) {
        explained += bl_power(dc[a]) / weight;
        dc[a] /= weight;
    }
    return explained * n_free > 6 * (residual - explained);
}

static void remove_dc(bl_demodulator *d)
{
    float *pattern = snapshot(d, d->n_known);
    bl_cf32 dc[BL_MAX_ANTENNAS] = {0};
    bl_spectrum_plane(&d->spectrum, d->ones, pattern);
    d->has_offset = fit_dc(d, pattern, dc);
    for (int a = 0; d->has_offset && a < d->m; a++) {
        float *plane = bl_demodulator_plane(d, d->offset, a);
        d->kernels->turn(plane, pattern, (float)bl_turns(dc[a]), 0, 1, d->n);
        d->kernels->scale_add(plane, plane, cabsf(dc[a]), NULL, 2 * d->n);
    }
    for (int s = 0; d->has_offset && s < d->n_known; s++)
        transform(d, s, 0, snapshot(d, s));
}

float bl_level_gain(const bl_format *f, const bl_samples *samples, uint64_t start, int m)
{
    float energy = 0;
    for (int a = 0; a < m; a++) {
        const float *x = (const float *)bl_samples_at(samples, a, start + f->training_at);
        energy += bl_kernels_get()->dot_rows(x, x, 4 * f->n_fft);
    }
    return energy > 1e-30f ? sqrtf(2 * (float)m / energy) : 1;
}

/* With most bins above 10 dB, a header has no need of a smoothed channel. */
static bool is_clear_as_it_is(bl_demodulator *d)
{
    bl_estimator *e = &d->estimator;
    float shares[BL_MAX_FFT];
    bl_estimator_weigh(e, d->combiner);
    for (int k = 0; k < d->n; k++)
        shares[k] = e->sinr[k] / (1 + e->sinr[k]);
    return d->kernels->dot_rows(shares, e->used, d->n) > 0.92f * e->n_used;
}

static void fit_weights(bl_demodulator *d, int n_snapshots, int per_antenna, float *sinr)
{
    const int min_snapshots = BL_MAX(per_antenna * d->m, MIN_SNAPSHOTS);
    if (d->format->alamouti) {
        bl_alamouti_fit(&d->second, &d->estimator, d->snapshots, d->turned, n_snapshots,
                        min_snapshots, gram_of(d, sinr), sinr);
        return;
    }
    if (d->combiner == BL_COMBINER_GSC) {
        bl_beams_weigh(&d->beams, &d->estimator, d->snapshots, d->turned, n_snapshots,
                       min_snapshots);
    } else {
        bl_estimator_fit_roughly(&d->estimator, d->snapshots, d->turned, n_snapshots,
                                 min_snapshots);
        if (!d->header_only || !is_clear_as_it_is(d)) {
            bl_estimator_smooth_channel(&d->estimator);
            bl_estimator_weigh(&d->estimator, d->combiner);
        }
    }
    memcpy(sinr, d->estimator.sinr, d->n * sizeof *sinr);
}

static void take_known(bl_demodulator *d, const bl_samples *samples, const bl_lock *lock,
                       int n_known)
{
    d->samples = samples;
    d->lock = *lock;
    d->n_known = n_known;
    d->segment_symbols = 0;
    d->has_offset = false;
    bl_spectrum_shape(&d->spectrum, lock->window.n_fold, true);
    bl_spectrum_tune(&d->spectrum, lock->cfo_cycles,
                     bl_level_gain(d->format, samples, lock->start, d->m));
    for (int s = 0; s < n_known; s++) {
        transform(d, s, 0, snapshot(d, s));
        turn_sent(d, s, NULL, s);
    }
    remove_dc(d);
}

void bl_demodulator_train(bl_demodulator *d, const bl_samples *samples, const bl_lock *lock,
                          int n_known, int snapshots_per_antenna)
{
    take_known(d, samples, lock, n_known);
    fit_weights(d, n_known, snapshots_per_antenna, d->sinr);
}

void bl_demodulator_sound(bl_demodulator *d, const bl_samples *samples, const bl_lock *lock)
{
    take_known(d, samples, lock, d->format->n_training);
    bl_estimator_sound(&d->estimator, d->snapshots, d->turned, d->n_known);
}

static void combine(bl_demodulator *d, int symbol, const float *vector)
{
    d->kernels->combine(bl_demodulator_plane(d, d->symbols, symbol), d->estimator.weights, vector,
                        d->m, d->n);
    if (d->format->alamouti)
        d->kernels->combine(bl_demodulator_plane(d, d->second.matched, symbol),
                            d->second.estimator.weights, vector, d->m, d->n);
}

/* Tracks on both branches of one symbol: on its pilots, or else on all that `sent` holds. */
static void track_on_branches(bl_demodulator *d, int symbol, const bl_track_point *predicted,
                              bool pilots_only)
{
    const bl_format *f = d->format;
    const int count = pilots_only ? f->n_pilots : f->n_span, n = bl_row_length(count);
    const float *gram = gram_of(d, bl_demodulator_sinr(d, symbol));
    float second[2 * BL_MAX_FFT], z[2 * BL_MAX_FFT], ones[2 * BL_MAX_FFT];
    float sinr[BL_MAX_FFT], subcarrier[BL_MAX_FFT];
    if (!pilots_only)
        second_sent(d, symbol, second);
    for (int i = 0; i < n; i++) {
        const int bin = i >= count ? 0 : pilots_only ? f->pilot_bins[i] : i;
        bl_alamouti_cell c = {
            .matched = {cell(d, d->symbols, symbol, bin), cell(d, d->second.matched, symbol, bin)}};
        if (i < count && pilots_only) {
            c.sent[0] = bl_format_pilot(f, symbol, i);
            c.sent[1] = bl_alamouti_sign(f, symbol) * bl_format_pilot(f, symbol ^ 1, i);
        } else if (i < count) {
            c.sent[0] = cell(d, d->sent, symbol, bin);
            c.sent[1] = cell(d, second, 0, bin);
        }
        bl_cf32 ratio;
        sinr[i] = bl_alamouti_compare(&c, gram + bin, d->n, &ratio);
        subcarrier[i] = f->subcarrier[bin];
        z[i] = crealf(ratio);
        z[n + i] = cimagf(ratio);
        ones[i] = sinr[i] > 0 ? 1 : 0;
        ones[n + i] = 0;
    }
    const ramp r = ramp_of(d, symbol, predicted);
    bl_ramp_sums sums;
    d->kernels->ramp_sums(&sums, z, ones, sinr, subcarrier, r.phase, r.slope, n);
    bl_tracker_update(&d->tracker, &sums);
}

static void track_on_sent(bl_demodulator *d, int symbol, const bl_track_point *predicted)
{
    if (d->format->alamouti) {
        track_on_branches(d, symbol, predicted, false);
        return;
    }
    const ramp r = ramp_of(d, symbol, predicted);
    bl_ramp_sums sums;
    d->kernels->ramp_sums(&sums, bl_demodulator_plane(d, d->symbols, symbol),
                          bl_demodulator_plane(d, d->sent, symbol), bl_demodulator_sinr(d, symbol),
                          d->format->subcarrier, r.phase, r.slope, d->n);
    bl_tracker_update(&d->tracker, &sums);
}

static const bl_track_point *predict(bl_demodulator *d, int symbol)
{
    return bl_tracker_predict(&d->tracker, bl_format_symbol_at(d->format, symbol));
}

static void equalise(bl_demodulator *d)
{
    bl_tracker_smooth(&d->tracker);
    for (int s = 0; s < d->n_symbols; s++) {
        const ramp r = ramp_of(d, s, &d->tracker.points[s]);
        float *plane = bl_demodulator_plane(d, d->symbols, s);
        turn(d, plane, plane, r, -1);
        if (!d->format->alamouti)
            continue;
        float *second = bl_demodulator_plane(d, d->second.matched, s);
        turn(d, second, second, r, -1);
        if (s % 2)
            bl_alamouti_decode(plane - 2 * d->n, second - 2 * d->n, bl_demodulator_sinr(d, s),
                               d->n);
    }
}

static void track_known(bl_demodulator *d, int n_symbols)
{
    d->n_symbols = n_symbols;
    bl_tracker_start(&d->tracker);
    for (int s = 0; s < d->n_known; s++) {
        combine(d, s, snapshot(d, s));
        track_on_sent(d, s, predict(d, s));
    }
}

static void track_all_on_sent(bl_demodulator *d)
{
    bl_tracker_start(&d->tracker);
    for (int s = 0; s < d->n_symbols; s++)
        track_on_sent(d, s, predict(d, s));
}

void bl_demodulator_run(bl_demodulator *d, int n_symbols)
{
    const bl_format *f = d->format;
    track_known(d, n_symbols);

    /* The pilots alone, packed into short rows. */
    const int n = bl_row_length(f->n_pilots);
    _Alignas(64) float z[2 * BL_MAX_PILOTS] = {0}, sent[2 * BL_MAX_PILOTS] = {0};
    _Alignas(64) float sinr[BL_MAX_PILOTS] = {0}, subcarrier[BL_MAX_PILOTS] = {0};
    for (int i = 0; i < f->n_pilots; i++) {
        sinr[i] = d->sinr[f->pilot_bins[i]];
        subcarrier[i] = f->subcarrier[f->pilot_bins[i]];
    }
    for (int s = d->n_known; s < n_symbols; s++) {
        const bl_track_point *predicted = predict(d, s);
        transform(d, s, predicted->slope, snapshot(d, d->n_known));
        combine(d, s, snapshot(d, d->n_known));
        if (f->alamouti) {
            track_on_branches(d, s, predicted, true);
            continue;
        }
        const float *plane = bl_demodulator_plane(d, d->symbols, s);
        for (int i = 0; i < f->n_pilots; i++) {
            z[i] = plane[f->pilot_bins[i]];
            z[n + i] = plane[d->n + f->pilot_bins[i]];
            sent[i] = bl_format_pilot(f, s, i);
        }
        const ramp r = ramp_of(d, s, predicted);
        bl_ramp_sums sums;
        d->kernels->ramp_sums(&sums, z, sent, sinr, subcarrier, r.phase, r.slope, n);
        bl_tracker_update(&d->tracker, &sums);
    }
    equalise(d);
}

/* QAM's fourth powers scatter even without noise, but come close enough for decisions to finish. */
static void track_on_slices(bl_demodulator *d, const bl_mode *mode)
{
    bl_tracker_smooth(&d->tracker);
    for (int s = d->n_known; s < d->n_symbols; s++) {
        const ramp r = ramp_of(d, s, &d->tracker.points[s]);
        float *plane = bl_demodulator_plane(d, d->sent, s);
        turn(d, plane, bl_demodulator_plane(d, d->symbols, s), r, -1);
        bl_blind_search(&d->blind, mode, d->sinr, plane);
        bl_blind_slice(mode, plane);
    }
    track_all_on_sent(d);
}

void bl_demodulator_run_blind(bl_demodulator *d, int n_symbols, const bl_mode *mode)
{
    const bl_format *f = d->format;
    track_known(d, n_symbols);

    /* The header's phase says which of the constellation's look-alike turns is the true one. */
    const double drift_turns = d->tracker.phase.rate * (f->n_fft + f->n_prefix);
    bl_blind_start(&d->blind, mode, d->sinr, d->tracker.phase.value + drift_turns, drift_turns);
    for (int s = d->n_known; s < n_symbols; s++) {
        const bl_track_point guess = {.phase = d->blind.turns, .slope = predict(d, s)->slope};
        transform(d, s, guess.slope, snapshot(d, d->n_known));
        combine(d, s, snapshot(d, d->n_known));
        const ramp r = ramp_of(d, s, &guess);
        const bl_track_reading reading = bl_blind_read(
            &d->blind, bl_demodulator_plane(d, d->symbols, s), f->subcarrier, r.phase, r.slope);
        bl_tracker_take(&d->tracker, guess.phase, &reading);
        bl_blind_follow(&d->blind, &reading);
    }
    for (int pass = 0; pass < SLICING_PASSES && mode->bits_per_cell > 2; pass++)
        track_on_slices(d, mode);
    equalise(d);
}

void bl_demodulator_refit(bl_demodulator *d, int snapshots_per_antenna)
{
    const bl_track_point *points = d->tracker.points;
    const int n_known = d->n_known, n_payload = d->n_symbols - n_known;
    d->segment_symbols = bl_format_whole(
        d->format, bl_ceil_div(n_payload, bl_ceil_div(n_payload, BL_SEGMENT_SYMBOLS)));
    /* The known symbols join every segment, so that one without good decisions has a channel. */
    for (int s = 0; s < n_known; s++)
        turn_sent(d, s, &points[s], s);
    for (int first = n_known; first < d->n_symbols; first += d->segment_symbols) {
        const int count = BL_MIN(d->segment_symbols, d->n_symbols - first);
        for (int i = 0, s = first; i < count; i++, s++) {
            transform(d, s, points[s].slope, snapshot(d, n_known + i));
            turn_sent(d, s, &points[s], n_known + i);
        }
        fit_weights(d, n_known + count, snapshots_per_antenna, bl_demodulator_sinr(d, first));
        for (int s = first == n_known ? 0 : first; s < first + count; s++)
            combine(d, s, snapshot(d, s < n_known ? s : n_known + s - first));
    }
    track_all_on_sent(d);
    equalise(d);
}

bl_lock bl_demodulator_lock(const bl_demodulator *d)
{
    bl_lock lock = d->lock;
    lock.cfo_cycles += d->tracker.cfo_cycles;
    lock.clock_error =
        BL_CLAMP(lock.clock_error + d->tracker.clock_error, -max_clock_error, max_clock_error);
    return lock;
}

double bl_demodulator_mean_sinr(const bl_demodulator *d)
{
    /* Start as if some cells had shown just the predicted noise, for frames with few pilots. */
    const bl_format *f = d->format;
    double n_cells = 16, misfit = n_cells, sum = 0, mean = 0;
    for (int s = d->n_known; s < d->n_symbols; s++) {
        const float *row = bl_demodulator_sinr(d, s);
        if (s == d->n_known || row != bl_demodulator_sinr(d, s - 1))
            mean = d->kernels->dot_rows(row, d->estimator.used, d->n) / (double)f->n_used;
        sum += mean;
        for (int i = 0; i < f->n_pilots; i++, n_cells++) {
            const int bin = f->pilot_bins[i];
            misfit += row[bin] * bl_power(cell(d, d->symbols, s, bin) - bl_format_pilot(f, s, i));
        }
    }
    return sum / (d->n_symbols - d->n_known) * n_cells / misfit;
}

double bl_demodulator_blind_sinr(const bl_demodulator *d, const bl_mode *mode)
{
    const bl_format *f = d->format;
    const int n_payload = d->n_symbols - d->n_known;
    double misfit = 0, sum = 0;
    for (int s = d->n_known; s < d->n_symbols; s++) {
        float error[BL_MAX_FFT];
        bl_mode_error(mode, bl_demodulator_plane(d, d->symbols, s), error);
        misfit += d->kernels->dot_rows(bl_demodulator_sinr(d, s), error, d->n);
        sum += d->kernels->dot_rows(bl_demodulator_sinr(d, s), f->data_mask, d->n);
    }
    /* In noise the nearest point is nearer than the true one, so a good fit proves nothing. */
    return sum / BL_MAX(misfit, (double)n_payload * (f->n_used - f->n_pilots));
}
