#include "array/front_end_faults.h"

#include "core/numeric.h"
#include "kernels/kernels.h"

#include <stdlib.h>
#include <string.h>

enum { N_CELLS = 2048, MIN_CELL_SAMPLES = 16, MIN_SEGMENT_SAMPLES = 128, ABRUPT_SAMPLES = 512 };
enum { BLOCK_SAMPLES = 128, MAX_BLOCKS = 128, OFFSET_FFT = 512, MAX_LAG = 3 };

/* Noise passes the first once in 10^7 searches. The others are empirical. */
static const float min_peak_to_mean = 25, min_peak_to_unskewed = 1.5f, min_offset_peak_to_mean = 12;
/* The logarithm of the likelihood ratio: a step of 1 dB in a frame of 4000 samples. */
static const double min_step_evidence = 25;
/* Over the stretch. Less does no harm to 256-QAM. */
static const double min_offset_turns = 0.01;

void bl_fault_finder_init(bl_fault_finder *x, bl_arena *arena, int m)
{
    *x = (bl_fault_finder){.power = BL_NEW(arena, float, BL_SKEW_WINDOW),
                           .sums = BL_NEW(arena, double, (m + 1) * (N_CELLS + 1))};
    if (m == 1)
        return;
    x->long_fft = bl_fft_plan(arena, BL_SKEW_WINDOW, BL_FFT_FORWARD);
    x->inverse_fft = bl_fft_plan(arena, BL_SKEW_WINDOW, BL_FFT_INVERSE);
    x->short_fft = bl_fft_plan(arena, OFFSET_FFT, BL_FFT_FORWARD);
    for (int i = 0; i < BL_COUNT(x->buffers); i++)
        x->buffers[i] = BL_NEW(arena, bl_cf32, BL_SKEW_WINDOW);
}

static const bl_cf32 *aligned(const bl_front_end_faults *f, const bl_samples *samples, int antenna,
                              uint64_t index)
{
    return bl_samples_at(samples, antenna, index - (uint64_t)f->delays[antenna]);
}

static float energy_of(const bl_cf32 *x, size_t n)
{
    return bl_kernels_get()->dot_rows((const float *)x, (const float *)x, 2 * (int)n);
}

int bl_loudest_antenna(const bl_samples *samples, uint64_t from, size_t n)
{
    int best = 0;
    float most = 0;
    for (int a = 0; a < samples->n_antennas; a++) {
        const float energy = energy_of(bl_samples_at(samples, a, from), n);
        best = energy > most ? a : best;
        most = BL_MAX(energy, most);
    }
    return best;
}

/* Only the bins' phases count, so that no tone or DC rules the correlation. */
static void transform_phases(bl_fault_finder *x, const bl_cf32 *samples, bl_cf32 *bins)
{
    memcpy(x->buffers[2], samples, BL_SKEW_WINDOW * sizeof *samples);
    bl_fft_run(x->long_fft, x->buffers[2], bins);
    for (int k = 0; k < BL_SKEW_WINDOW; k++)
        bins[k] *= 1 / sqrtf(bl_power(bins[k]) + 1e-30f);
}

/* How much later than in buffers[0] the same signal comes in these samples. */
static int find_lag(bl_fault_finder *x, const bl_cf32 *samples, int min_skew)
{
    bl_cf32 *product = x->buffers[1], *correlation = x->buffers[2];
    transform_phases(x, samples, product);
    for (int k = 0; k < BL_SKEW_WINDOW; k++)
        product[k] *= conjf(x->buffers[0][k]);
    bl_fft_run(x->inverse_fft, product, correlation);
    float peak = 0, unskewed = 0;
    int best = 0;
    for (int lag = -BL_MAX_SKEW_SAMPLES; lag <= BL_MAX_SKEW_SAMPLES; lag++) {
        const float power = bl_power(correlation[lag < 0 ? lag + BL_SKEW_WINDOW : lag]);
        best = power > peak ? lag : best;
        peak = BL_MAX(power, peak);
        unskewed = abs(lag) < min_skew ? BL_MAX(power, unskewed) : unskewed;
    }
    return peak > min_peak_to_mean * BL_SKEW_WINDOW && peak > min_peak_to_unskewed * unskewed ? best
                                                                                              : 0;
}

bool bl_find_skew(bl_fault_finder *x, const bl_samples *samples, uint64_t from, int min_skew,
                  bl_front_end_faults *f)
{
    const int m = samples->n_antennas,
              reference = bl_loudest_antenna(samples, from, BL_SKEW_WINDOW);
    int lags[BL_MAX_ANTENNAS] = {0}, latest = 0, earliest = 0;
    transform_phases(x, bl_samples_at(samples, reference, from), x->buffers[0]);
    for (int a = 0; a < m; a++) {
        lags[a] = a == reference ? 0 : find_lag(x, bl_samples_at(samples, a, from), min_skew);
        latest = BL_MAX(latest, lags[a]);
        earliest = BL_MIN(earliest, lags[a]);
    }
    /* The earlier antennas wait for the latest, so that no future sample is needed. */
    for (int a = 0; a < m; a++)
        f->delays[a] = BL_MIN(latest - lags[a], BL_MAX_SKEW_SAMPLES);
    return latest != earliest;
}

/* Energies, summed cell by cell: for each antenna, and last for all, each at the same weight. */
typedef struct {
    const double *sums;
    int m, n_cell;
} power_history;

static double mean_power(const power_history *h, int row, int from, int to)
{
    const double *sums = h->sums + row * (N_CELLS + 1);
    return (sums[to] - sums[from]) / ((to - from) * h->n_cell) + 1e-30;
}

/* Raises *evidence to that of the likeliest step between two cells, if it is higher. */
static void find_change(const power_history *h, int from, int to, double *evidence, int *cell)
{
    const int n_least = bl_ceil_div(MIN_SEGMENT_SAMPLES, h->n_cell);
    const double unchanged = (to - from) * log(mean_power(h, h->m, from, to));
    for (int k = from + n_least; k <= to - n_least; k++) {
        const double gain =
            h->n_cell * (unchanged - (k - from) * log(mean_power(h, h->m, from, k)) -
                         (to - k) * log(mean_power(h, h->m, k, to)));
        *cell = gain > *evidence ? k : *cell;
        *evidence = fmax(gain, *evidence);
    }
}

/* Fading also changes the power, but it takes its time. */
static bool is_abrupt(const power_history *h, const int *edges)
{
    const int n = bl_ceil_div(ABRUPT_SAMPLES, h->n_cell), at = edges[1];
    const double whole = log(mean_power(h, h->m, edges[0], at) / mean_power(h, h->m, at, edges[2]));
    const double near = log(mean_power(h, h->m, BL_MAX(at - n, edges[0]), at) /
                            mean_power(h, h->m, at, BL_MIN(at + n, edges[2])));
    return near / whole > 0.7;
}

/* One gain for all keeps a null deep, so it is taken unless the antennas clearly differ. */
static void measure_step(const power_history *h, const int *edges, float *gains)
{
    const double spread =
        sqrt((1.0 / (edges[1] - edges[0]) + 1.0 / (edges[2] - edges[1])) / h->n_cell);
    double ratios[BL_MAX_ANTENNAS + 1];
    bool common = true;
    for (int row = h->m; row >= 0; row--) {
        ratios[row] =
            mean_power(h, row, edges[0], edges[1]) / mean_power(h, row, edges[1], edges[2]);
        common &= fabs(log(ratios[row] / ratios[h->m])) < 4 * spread;
    }
    for (int a = 0; a < h->m; a++)
        gains[a] = (float)BL_CLAMP(sqrt(ratios[common ? h->m : a]), 1e-2, 1e2);
}

/* The likeliest sample for the step, within two cells of where it was found. */
static uint64_t place_step(const power_history *h, const int *edges, const bl_samples *samples,
                           const bl_front_end_faults *f, uint64_t near)
{
    double before[BL_MAX_ANTENNAS], after[BL_MAX_ANTENNAS], bias = 0, sum = 0, most = 0;
    for (int a = 0; a < h->m; a++) {
        before[a] = mean_power(h, a, edges[0], edges[1]);
        after[a] = mean_power(h, a, edges[1], edges[2]);
        bias += log(after[a] / before[a]);
    }
    uint64_t best = near - 2 * (uint64_t)h->n_cell;
    for (uint64_t at = best; at < near + 2 * (uint64_t)h->n_cell; at++) {
        sum += bias;
        for (int a = 0; a < h->m; a++)
            sum += bl_power(*aligned(f, samples, a, at)) * (1 / after[a] - 1 / before[a]);
        best = sum > most ? at + 1 : best;
        most = fmax(sum, most);
    }
    return best;
}

bool bl_find_gain_steps(bl_fault_finder *x, const bl_samples *samples, uint64_t from,
                        size_t n_samples, bl_front_end_faults *f)
{
    const power_history h = {x->sums, samples->n_antennas,
                             (int)bl_round_up(n_samples / N_CELLS + 1, MIN_CELL_SAMPLES)};
    const int n_cells = (int)(n_samples / h.n_cell);
    double *total = x->sums + h.m * (N_CELLS + 1);
    memset(total, 0, (n_cells + 1) * sizeof *total);
    for (int a = 0; a < h.m; a++) {
        const bl_cf32 *y = aligned(f, samples, a, from);
        double *sums = x->sums + a * (N_CELLS + 1);
        for (int k = 0; k < n_cells; k++)
            sums[k + 1] = sums[k] + energy_of(y + k * h.n_cell, h.n_cell);
        const double weight = 1 / (sums[n_cells] + 1e-30);
        for (int k = 0; k <= n_cells; k++)
            total[k] += sums[k] * weight;
    }
    int edges[BL_MAX_GAIN_STEPS + 2] = {0, n_cells};
    for (f->n_steps = 0; n_cells && f->n_steps < BL_MAX_GAIN_STEPS; f->n_steps++) {
        double evidence = min_step_evidence;
        int cell = 0, i = f->n_steps + 2;
        for (int segment = 0; segment <= f->n_steps; segment++)
            find_change(&h, edges[segment], edges[segment + 1], &evidence, &cell);
        if (!cell)
            break;
        for (; edges[i - 1] > cell; i--)
            edges[i] = edges[i - 1];
        edges[i] = cell;
    }
    for (int i = 0; i < f->n_steps; i++)
        f->n_steps *= is_abrupt(&h, edges + i);
    for (int i = 0; i < f->n_steps; i++) {
        f->steps[i].at =
            place_step(&h, edges + i, samples, f, from + (uint64_t)edges[i + 1] * h.n_cell);
        measure_step(&h, edges + i, f->steps[i].gains);
    }
    return f->n_steps > 0;
}

/* Fading turns the antennas against each other too, but it also shifts their powers. */
static bool keep_their_balance(const bl_cf32 *a, const bl_cf32 *b, size_t n_half)
{
    const double first = (energy_of(a, n_half) + 1e-30) / (energy_of(b, n_half) + 1e-30);
    const double second =
        (energy_of(a + n_half, n_half) + 1e-30) / (energy_of(b + n_half, n_half) + 1e-30);
    return fabs(log(first / second)) < 0.05 + 3 / sqrt((double)n_half);
}

/* In cycles for each sample, or 0 if it cannot be told from that. */
static double find_offset(bl_fault_finder *x, const bl_cf32 *reference, const bl_cf32 *y,
                          int n_blocks)
{
    const bl_kernels *kernels = bl_kernels_get();
    bl_cf32 *products = x->buffers[0], *bins = x->buffers[1];
    if (!keep_their_balance(reference, y, (size_t)n_blocks * BLOCK_SAMPLES / 2))
        return 0;
    memset(products, 0, OFFSET_FFT * sizeof *products);
    memset(x->power, 0, OFFSET_FFT * sizeof *x->power);
    for (int lag = -MAX_LAG; lag <= MAX_LAG; lag++) {
        for (int b = 0; b < n_blocks; b++)
            products[b] = kernels->inner(reference + b * BLOCK_SAMPLES + lag, y + b * BLOCK_SAMPLES,
                                         BLOCK_SAMPLES);
        bl_fft_run(x->short_fft, products, bins);
        kernels->add_sample_power(x->power, bins, OFFSET_FFT);
    }
    int best = 0;
    for (int k = 0; k < OFFSET_FFT; k++)
        best = x->power[k] > x->power[best] ? k : best;
    float noise = 1e-30f;
    for (int k = OFFSET_FFT / 4; k < 3 * OFFSET_FFT / 4; k++)
        noise += x->power[(best + k) % OFFSET_FFT] / (OFFSET_FFT / 2.0f);
    if (!(x->power[best] > min_offset_peak_to_mean * noise))
        return 0;
    const double before = x->power[bl_wrap(best - 1, OFFSET_FFT)],
                 after = x->power[bl_wrap(best + 1, OFFSET_FFT)];
    const double between = (after - before) / (2 * (2 * x->power[best] - before - after) + 1e-30);
    const double turns = bl_wrap_turns((best + between) / OFFSET_FFT) * n_blocks;
    /* The Cramer-Rao bound of a tone's frequency. The lags' noise has been added up. */
    const double sigma_turns = sqrt(6.0 * noise / (2 * MAX_LAG + 1) / x->power[best]) / (2 * BL_PI);
    return fabs(turns) > BL_MAX(4 * sigma_turns, min_offset_turns)
               ? turns / (n_blocks * BLOCK_SAMPLES)
               : 0;
}

bool bl_find_offsets(bl_fault_finder *x, const bl_samples *samples, uint64_t from, size_t n_samples,
                     bl_front_end_faults *f)
{
    const int n_blocks =
        (int)BL_MIN((n_samples - BL_MIN(n_samples, 2 * MAX_LAG)) / BLOCK_SAMPLES, MAX_BLOCKS);
    const int reference = bl_loudest_antenna(samples, from, (size_t)n_blocks * BLOCK_SAMPLES);
    bool found = false;
    f->reference = from;
    for (int a = 0; n_blocks > 2 && a < samples->n_antennas; a++) {
        f->cycles[a] = a == reference
                           ? 0
                           : find_offset(x, aligned(f, samples, reference, from) + MAX_LAG,
                                         aligned(f, samples, a, from) + MAX_LAG, n_blocks);
        found |= f->cycles[a] != 0;
    }
    return found;
}

void bl_correct_front_end(const bl_front_end_faults *f, const bl_samples *samples, uint64_t from,
                          int n, float *planes)
{
    const bl_kernels *kernels = bl_kernels_get();
    for (int a = 0; a < samples->n_antennas; a++) {
        float *restrict re = planes + 2 * a * n, *restrict im = re + n;
        const bl_cf32 dc = f->dc[a], image = f->images[a];
        kernels->split(planes + 2 * a * n, aligned(f, samples, a, from), n);
        for (int i = 0; image != 0 && i < n; i++) {
            const bl_cf32 x = CMPLXF(re[i], im[i]) - dc, y = x - image * conjf(x);
            re[i] = crealf(y);
            im[i] = cimagf(y);
        }
        for (int i = 0; image == 0 && dc != 0 && i < n; i++) {
            re[i] -= crealf(dc);
            im[i] -= cimagf(dc);
        }
        for (int s = 0; s < f->n_steps; s++)
            for (uint64_t i = f->steps[s].at - BL_MIN(f->steps[s].at, from); i < (uint64_t)n; i++) {
                re[i] *= f->steps[s].gains[a];
                im[i] *= f->steps[s].gains[a];
            }
    }
    for (int a = 0; a < samples->n_antennas; a++) {
        const double turns = bl_wrap_turns(-f->cycles[a] * (double)(int64_t)(from - f->reference));
        if (f->cycles[a] != 0)
            kernels->turn(planes + 2 * a * n, planes + 2 * a * n, (float)turns,
                          (float)-f->cycles[a], 1, n);
    }
}
