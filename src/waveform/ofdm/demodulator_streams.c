/* The demodulator's steps for a burst with branches. array/streams.h has the formulas. */
#include "waveform/ofdm/demodulator_parts.h"

#include <string.h>

/* The pilots alone, packed into short rows. */
typedef struct {
    int n;
    _Alignas(64) float gram[BL_GRAM_ROWS * BL_MAX_PILOTS], subcarrier[BL_MAX_PILOTS];
    _Alignas(64) float z[BL_MAX_STREAMS * 2 * BL_MAX_PILOTS],
        sent[BL_MAX_STREAMS * 2 * BL_MAX_PILOTS];
    _Alignas(64) float ratio[2 * BL_MAX_PILOTS], sinr[BL_MAX_PILOTS];
} pilot_rows;

static float *matched_of(const bl_demodulator *d, int symbol)
{
    return d->matched + (size_t)symbol * d->format->branches.count * 2 * d->n;
}

static void map_sent(const bl_demodulator *d, int symbol, float *planes)
{
    bl_format_map_branches(
        d->format, symbol,
        bl_demodulator_plane(d, d->sent, bl_format_pair_start(d->format, symbol)), planes);
}

static void turn_branches(const bl_demodulator *d, float *planes, ramp r, float sign)
{
    const float phase = r.phase + r.slope * (float)d->format->first_bin;
    d->kernels->turn(planes, planes, sign * phase, sign * r.slope, d->format->branches.count, d->n);
}

void bl_branches_rotate_sent(bl_demodulator *d, int symbol, ramp r, float *planes)
{
    const bl_branches *b = &d->format->branches;
    memset(planes, 0, (size_t)n_senders(d) * 2 * d->n * sizeof *planes);
    if (symbol < b->first) {
        turn(d, planes + b->count * 2 * d->n, bl_demodulator_plane(d, d->sent, symbol), r, 1);
        return;
    }
    map_sent(d, symbol, planes);
    turn_branches(d, planes, r, 1);
}

void bl_branches_combine(bl_demodulator *d, int symbol, const float *vector)
{
    if (symbol >= d->format->branches.first)
        bl_streams_match(&d->streams, vector, matched_of(d, symbol));
}

static void track(bl_demodulator *d, ramp r, const float *ratio, const float *sinr,
                  const float *subcarrier, float *ones, int n)
{
    for (int k = 0; k < n; k++) {
        ones[k] = sinr[k] > 0 ? 1 : 0;
        ones[n + k] = 0;
    }
    bl_ramp_sums sums;
    d->kernels->ramp_sums(&sums, ratio, ones, sinr, subcarrier, r.phase, r.slope, n);
    bl_tracker_update(&d->tracker, &sums);
}

/* What came before the branches had another channel, so its phase says nothing about theirs. */
void bl_branches_track_on_sent(bl_demodulator *d, int symbol, const bl_track_point *predicted)
{
    float sent[2 * BL_MAX_MAPPED_BINS], ratio[2 * BL_MAX_FFT], sinr[BL_MAX_FFT];
    if (symbol < d->format->branches.first) {
        bl_tracker_update(&d->tracker, &(bl_ramp_sums){0});
        return;
    }
    map_sent(d, symbol, sent);
    bl_streams_compare(&d->streams, bl_demodulator_detector(d, symbol), matched_of(d, symbol), sent,
                       ratio, sinr, d->n);
    track(d, ramp_of(d, symbol, predicted), ratio, sinr, d->format->subcarrier, sent, d->n);
}

static void pack(const bl_demodulator *d, float *packed, const float *rows, int n_rows, int n)
{
    for (int row = 0; row < n_rows; row++)
        for (int i = 0; i < d->format->n_pilots; i++)
            packed[row * n + i] = rows[row * d->n + d->format->pilot_bins[i]];
}

static void start_pilots(const bl_demodulator *d, int symbol, pilot_rows *p)
{
    const int count = d->format->branches.count, n = p->n = bl_row_length(d->format->n_pilots);
    memset(p->gram, 0, (size_t)count * count * n * sizeof(float));
    memset(p->subcarrier, 0, n * sizeof(float));
    memset(p->z, 0, (size_t)count * 2 * n * sizeof(float));
    memset(p->sent, 0, (size_t)count * 2 * n * sizeof(float));
    pack(d, p->gram, bl_demodulator_detector(d, symbol), count * count, n);
    pack(d, p->subcarrier, d->format->subcarrier, 1, n);
}

static void load_pilots(const bl_demodulator *d, int symbol, pilot_rows *p)
{
    const bl_format *f = d->format;
    pack(d, p->z, matched_of(d, symbol), 2 * f->branches.count, p->n);
    for (int b = 0; b < f->branches.count; b++)
        for (int i = 0; i < f->n_pilots; i++)
            p->sent[2 * b * p->n + i] = f->branches.pilot(f, symbol, b, i);
}

static void compare_pilots(const bl_demodulator *d, pilot_rows *p)
{
    bl_streams_compare(&d->streams, p->gram, p->z, p->sent, p->ratio, p->sinr, p->n);
}

static void transform_and_match(bl_demodulator *d, int symbol, double slope)
{
    bl_demodulator_transform(d, symbol, slope, snapshot(d, d->n_known));
    bl_branches_combine(d, symbol, snapshot(d, d->n_known));
}

void bl_branches_run_payload(bl_demodulator *d)
{
    pilot_rows p;
    float ones[2 * BL_MAX_PILOTS];
    start_pilots(d, d->n_known, &p);
    if (d->n_symbols > d->n_known)
        transform_and_match(d, d->n_known, d->tracker.slope.value);
    for (int s = d->n_known; s < d->n_symbols; s++) {
        const bl_track_point *predicted = predict(d, s);
        load_pilots(d, s, &p);
        /* One symbol ahead, so that no transform waits for the tracker. */
        if (s + 1 < d->n_symbols)
            transform_and_match(d, s + 1, predicted->slope);
        compare_pilots(d, &p);
        track(d, ramp_of(d, s, predicted), p.ratio, p.sinr, p.subcarrier, ones, p.n);
    }
}

void bl_branches_equalise(bl_demodulator *d)
{
    const bl_format *f = d->format;
    const int step = bl_format_whole(f, 1);
    for (int s = f->branches.first + f->branches.n_training; s + step <= d->n_symbols; s += step) {
        for (int i = s; i < s + step; i++)
            turn_branches(d, matched_of(d, i), ramp_of(d, i, &d->tracker.points[i]), -1);
        bl_streams_detect(&d->streams, bl_demodulator_detector(d, s), matched_of(d, s),
                          bl_demodulator_plane(d, d->symbols, s));
    }
}

void bl_branches_measure_pilots(const bl_demodulator *d, double *misfit, double *n_cells)
{
    enum { ENOUGH_SYMBOLS = 32 }; /* for 0.4 dB */
    const int step = 1 + 2 * ((d->n_symbols - d->n_known) / (2 * ENOUGH_SYMBOLS));
    pilot_rows p;
    for (int s = d->n_known; s < d->n_symbols; s += step) {
        if (s == d->n_known || bl_demodulator_sinr(d, s) != bl_demodulator_sinr(d, s - step))
            start_pilots(d, s, &p);
        load_pilots(d, s, &p);
        compare_pilots(d, &p);
        for (int i = 0; i < d->format->n_pilots; i++) {
            *misfit += p.sinr[i] * bl_power(CMPLXF(p.ratio[i] - 1, p.ratio[p.n + i]));
            *n_cells += p.sinr[i] > 0;
        }
    }
}
