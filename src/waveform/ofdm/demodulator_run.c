/*
 * Combines a burst's symbols, and tracks their phase on pilots, blindly or on decisions. See
 * demodulator.h.
 */
#include "waveform/ofdm/demodulator_parts.h"
#include <string.h>

/* Of decision-directed tracking, after the blind pass. Empirical: each costs as much again. */
enum { SLICING_PASSES = 2 };

static void combine(bl_demodulator *d, int symbol, const float *vector)
{
    if (d->format->branches.count)
        bl_branches_combine(d, symbol, vector);
    else
        d->kernels->combine(bl_demodulator_plane(d, d->symbols, symbol), d->estimator.weights,
                            vector, d->m, d->n);
}

static void track_on_sent(bl_demodulator *d, int symbol, const bl_track_point *predicted)
{
    if (d->format->branches.count) {
        bl_branches_track_on_sent(d, symbol, predicted);
        return;
    }
    const ramp r = ramp_of(d, symbol, predicted);
    bl_ramp_sums sums;
    d->kernels->ramp_sums(&sums, bl_demodulator_plane(d, d->symbols, symbol),
                          bl_demodulator_plane(d, d->sent, symbol), bl_demodulator_sinr(d, symbol),
                          d->format->subcarrier, r.phase, r.slope, d->n);
    bl_tracker_update(&d->tracker, &sums);
}

static void equalise(bl_demodulator *d)
{
    bl_tracker_smooth(&d->tracker);
    if (d->format->branches.count) {
        bl_branches_equalise(d);
        return;
    }
    for (int s = 0; s < d->n_symbols; s++) {
        float *plane = bl_demodulator_plane(d, d->symbols, s);
        turn(d, plane, plane, ramp_of(d, s, &d->tracker.points[s]), -1);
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

static void transform_and_combine(bl_demodulator *d, int symbol, double slope)
{
    bl_demodulator_transform(d, symbol, slope, snapshot(d, d->n_known));
    combine(d, symbol, snapshot(d, d->n_known));
}

void bl_demodulator_run(bl_demodulator *d, int n_symbols)
{
    const bl_format *f = d->format;
    track_known(d, n_symbols);

    if (f->branches.count) {
        bl_branches_run_payload(d);
        equalise(d);
        return;
    }

    /* The pilots alone, packed into short rows. */
    const int n = bl_row_length(f->n_pilots);
    _Alignas(64) float z[2 * BL_MAX_PILOTS] = {0}, sent[2 * BL_MAX_PILOTS] = {0};
    _Alignas(64) float sinr[BL_MAX_PILOTS] = {0}, subcarrier[BL_MAX_PILOTS] = {0};
    for (int i = 0; i < f->n_pilots; i++) {
        sinr[i] = d->sinr[f->pilot_bins[i]];
        subcarrier[i] = f->subcarrier[f->pilot_bins[i]];
    }
    if (n_symbols > d->n_known)
        transform_and_combine(d, d->n_known, d->tracker.slope.value);
    for (int s = d->n_known; s < n_symbols; s++) {
        const bl_track_point *predicted = predict(d, s);
        const float *plane = bl_demodulator_plane(d, d->symbols, s);
        for (int i = 0; i < f->n_pilots; i++) {
            z[i] = plane[f->pilot_bins[i]];
            z[n + i] = plane[d->n + f->pilot_bins[i]];
            sent[i] = bl_format_pilot(f, s, i);
        }
        /* One symbol ahead, so that no transform waits for the tracker. */
        if (s + 1 < n_symbols)
            transform_and_combine(d, s + 1, predicted->slope);

        const ramp r = ramp_of(d, s, predicted);
        bl_ramp_sums sums;
        d->kernels->ramp_sums(&sums, z, sent, sinr, subcarrier, r.phase, r.slope, n);
        bl_tracker_update(&d->tracker, &sums);
    }
    equalise(d);
}

/* QAM's fourth powers scatter even without noise, but come close enough for decisions to finish. */
static void track_on_slices(bl_demodulator *d, const bl_mapper *mapper)
{
    bl_tracker_smooth(&d->tracker);
    for (int s = d->n_known; s < d->n_symbols; s++) {
        const ramp r = ramp_of(d, s, &d->tracker.points[s]);
        float *plane = bl_demodulator_plane(d, d->sent, s);
        turn(d, plane, bl_demodulator_plane(d, d->symbols, s), r, -1);
        bl_blind_search(&d->blind, mapper, d->sinr, plane);
        bl_blind_slice(mapper, plane);
    }
    track_all_on_sent(d);
}

void bl_demodulator_run_blind(bl_demodulator *d, int n_symbols, const bl_mapper *mapper)
{
    const bl_format *f = d->format;
    track_known(d, n_symbols);

    /* The header's phase says which of the constellation's ambiguous rotations is the true one. */
    const double drift_turns = d->tracker.phase.rate * (f->n_fft + f->n_prefix);
    bl_blind_start(&d->blind, mapper, d->sinr, d->tracker.phase.value + drift_turns, drift_turns);
    for (int s = d->n_known; s < n_symbols; s++) {
        const bl_track_point guess = {.phase = d->blind.turns, .slope = predict(d, s)->slope};
        bl_demodulator_transform(d, s, guess.slope, snapshot(d, d->n_known));
        combine(d, s, snapshot(d, d->n_known));
        const ramp r = ramp_of(d, s, &guess);
        const bl_track_reading reading = bl_blind_read(
            &d->blind, bl_demodulator_plane(d, d->symbols, s), f->subcarrier, r.phase, r.slope);
        bl_tracker_take(&d->tracker, guess.phase, &reading);
        bl_blind_follow(&d->blind, &reading);
    }
    for (int pass = 0; pass < SLICING_PASSES && mapper->bits_per_cell > 2; pass++)
        track_on_slices(d, mapper);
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
        bl_demodulator_rotate_sent(d, s, &points[s], s);
    for (int first = n_known; first < d->n_symbols; first += d->segment_symbols) {
        const int count = BL_MIN(d->segment_symbols, d->n_symbols - first);
        for (int i = 0, s = first; i < count; i++, s++) {
            bl_demodulator_transform(d, s, points[s].slope, snapshot(d, n_known + i));
            bl_demodulator_rotate_sent(d, s, &points[s], n_known + i);
        }
        bl_demodulator_fit_weights(d, n_known + count, snapshots_per_antenna, first);
        for (int s = first == n_known ? 0 : first; s < first + count; s++)
            combine(d, s, snapshot(d, s < n_known ? s : n_known + s - first));
    }
    track_all_on_sent(d);
    equalise(d);
}

const float *bl_demodulator_snapshot(bl_demodulator *d, int symbol)
{
    float *vector = snapshot(d, d->n_known);
    const bl_track_point *tracked = &d->tracker.points[symbol];
    bl_demodulator_transform(d, symbol, tracked->slope, vector);
    const ramp r = ramp_of(d, symbol, tracked);
    for (float *plane = vector; plane < vector + 2 * d->m * d->n; plane += 2 * d->n)
        turn(d, plane, plane, r, -1);
    return vector;
}

static void measure_pilots(const bl_demodulator *d, double *misfit, double *n_cells)
{
    const bl_format *f = d->format;
    for (int s = d->n_known; s < d->n_symbols; s++) {
        const float *row = bl_demodulator_sinr(d, s),
                    *plane = bl_demodulator_plane(d, d->symbols, s);
        for (int i = 0; i < f->n_pilots; i++, ++*n_cells) {
            const int bin = f->pilot_bins[i];
            *misfit += row[bin] * bl_power(cell(d, plane, 0, bin) - bl_format_pilot(f, s, i));
        }
    }
}

void bl_demodulator_stream_sinrs(const bl_demodulator *d, double *sinrs)
{
    const bl_format *f = d->format;
    const int n_payload = d->n_symbols - d->n_known,
              step = d->segment_symbols ? d->segment_symbols : n_payload;
    double n_cells = BL_SINR_PRIOR_CELLS, misfit = n_cells;
    (f->branches.count ? bl_branches_measure_pilots : measure_pilots)(d, &misfit, &n_cells);
    for (int i = 0; i < f->mode.n_streams; i++) {
        double sum = 0;
        for (int s = d->n_known; s < d->n_symbols; s += step)
            sum += BL_MIN(step, d->n_symbols - s) *
                   (double)d->kernels->dot_rows(bl_demodulator_sinr(d, s) + i * d->n,
                                                d->estimator.used, d->n);
        sinrs[i] = sum / f->n_used / n_payload * n_cells / misfit;
    }
}

float bl_demodulator_antenna_sinr(const bl_demodulator *d, float *best_row)
{
    const bl_estimator *e = &d->estimator;
    float best = -1, row[BL_MAX_FFT];
    for (int a = 0; a < d->m; a++) {
        const float *noise = bl_estimator_noise_row(e, a);
        if (d->format->branches.count)
            bl_streams_antenna_power(&d->streams, a, row);
        else
            d->kernels->norm(row, e->channel + 2 * a * d->n, 1, d->n);
        for (int k = 0; k < d->n; k++)
            row[k] /= noise[k] + 1e-12f;
        const float mean = d->kernels->dot_rows(row, e->used, d->n) / e->n_used;
        if (best_row && !(mean <= best))
            memcpy(best_row, row, d->n * sizeof *row);
        best = fmaxf(best, mean);
    }
    return fmaxf(best, 0);
}

double bl_demodulator_blind_sinr(const bl_demodulator *d, const bl_mapper *mapper)
{
    const bl_format *f = d->format;
    const int n_payload = d->n_symbols - d->n_known;
    double misfit = 0, sum = 0;
    for (int s = d->n_known; s < d->n_symbols; s++) {
        float error[BL_MAX_FFT];
        bl_mapper_error(mapper, bl_demodulator_plane(d, d->symbols, s), error);
        misfit += d->kernels->dot_rows(bl_demodulator_sinr(d, s), error, d->n);
        sum += d->kernels->dot_rows(bl_demodulator_sinr(d, s), f->data_mask, d->n);
    }
    /* In noise the nearest point is nearer than the true one, so a good fit proves nothing. */
    return sum / BL_MAX(misfit, (double)n_payload * (f->n_used - f->n_pilots));
}
