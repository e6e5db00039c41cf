/* Measures fading and clock error on a CDMA user's chirps. drift.h has the model. */
#include "diagnosis/drift.h"

#include "core/numeric.h"
#include "diagnosis/chirps.h"
#include "dsp/linalg.h"
#include "dsp/periodogram.h"
#include "multiuser/block.h"
#include "waveform/cdma/ds/diversity.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_COARSE_STEPS = 40, FINE_STEPS = 8 }; /* of the search for the clock, either way */

enum { BRANCH_PASSES = 4 }; /* of estimating each branch without the others; empirical */

typedef struct {
    bl_chirps chirps;
    bl_cf32 *aligned;  /* [lag within reach][symbol] */
    bl_cf32 *branches; /* their channels: [branch][symbol] */
    bl_cf32 *ones;
    bl_periodogram periodogram;
} fitter;

/* Energies for each symbol, summed over chirps. The first two are also summed over the lags. */
typedef struct {
    double still, signal, strongest, noise;
} fit;

static bool init(fitter *x, bl_arena *arena)
{
    const int n = x->chirps.n_symbols;
    x->aligned = BL_NEW(arena, bl_cf32, (2 * x->chirps.reach + 1) * n);
    x->branches = BL_NEW(arena, bl_cf32, BL_MAX_BRANCHES * n);
    x->ones = BL_NEW(arena, bl_cf32, n);
    bl_periodogram_init(&x->periodogram, arena, n);
    for (int i = 0; !arena->failed && i < n; i++)
        x->ones[i] = 1;
    return !arena->failed;
}

/* Follows paths that come `drift` samples earlier over the chirp, by a Hann-windowed sinc. */
static void align(fitter *x, const bl_chirp *found, double drift)
{
    const int n = x->chirps.n_symbols;
    for (int i = 0; i < n; i++) {
        const double at = found->centre - x->chirps.reach + drift * (n - 1 - i) / n;
        const int first = (int)floor(at) + 1 - BL_HALF_SINC;
        bl_cf32 taps[2 * BL_HALF_SINC];
        for (int k = 0; k < 2 * BL_HALF_SINC; k++) {
            const float t = (float)(BL_PI * (first + k - at));
            taps[k] = fabsf(t) < 1e-6f ? 1 : sinf(t) / t * (1 + cosf(t / BL_HALF_SINC)) / 2;
        }
        const bl_cf32 *v = found->despread + i * x->chirps.n_lags + first;
        for (int lag = 0; lag <= 2 * x->chirps.reach; lag++)
            x->aligned[lag * n + i] = bl_inner(taps, v + lag, 2 * BL_HALF_SINC);
    }
}

/* Puts a branch's last estimate back into v, and takes a new one out: a triangular running mean. */
static void refit_branch(bl_cf32 *v, int n, const bl_cf32 *d, bl_cf32 *channel)
{
    for (int i = 0; i < n; i++)
        v[i] += channel[i] * d[i];
    for (int i = 0; i < n; i++) {
        bl_cf32 sum = 0;
        float total = 0;
        for (int k = BL_MAX(i - BL_SEGMENT + 1, 0); k < BL_MIN(i + BL_SEGMENT, n); k++) {
            const float weight = (float)(BL_SEGMENT - abs(k - i));
            sum += weight * v[k] * conjf(d[k]);
            total += weight;
        }
        channel[i] = sum / total;
    }
    for (int i = 0; i < n; i++)
        v[i] -= channel[i] * d[i];
}

/* A transmit scheme's other branches would pass for noise. v has the kept one's chirp taken off. */
static void cancel_branches(fitter *x, bl_cf32 *v, int kept_id)
{
    const int n = x->chirps.n_symbols, n_branches = bl_preamble_id_branches(kept_id);
    const int first = bl_preamble_id_of(n_branches, 0);
    if (n_branches == 1)
        return;
    for (int i = 0; i < n; i++)
        v[i] *= bl_chirps_known(&x->chirps, kept_id)[i];
    memset(x->branches, 0, n_branches * n * sizeof *x->branches);
    for (int pass = 0; pass < BRANCH_PASSES; pass++)
        for (int b = 0; b < n_branches; b++)
            refit_branch(v, n, bl_chirps_known(&x->chirps, first + b), x->branches + b * n);
    for (int i = 0; i < n; i++)
        v[i] = v[i] * conjf(bl_chirps_known(&x->chirps, kept_id)[i]) +
               x->branches[(kept_id - first) * n + i];
}

/* Second differences hold six times the noise, and next to nothing of a smooth channel. */
static fit fit_lag(const bl_cf32 *v, int n)
{
    fit f = {0};
    bl_cf32 total = 0;
    for (int i = 2; i < n; i++)
        f.noise += bl_power(v[i] - 2 * v[i - 1] + v[i - 2]) / (6.0 * (n - 2));
    for (int first = 0; first < n; first += BL_SEGMENT) {
        bl_cf32 sum = 0;
        for (int i = first; i < first + BL_SEGMENT; i++)
            sum += v[i];
        f.signal += bl_power(sum) / ((double)BL_SEGMENT * n);
        total += sum;
    }
    f.signal -= f.noise / BL_SEGMENT;
    f.still = bl_power(total) / ((double)n * n) - f.noise / n;
    return f;
}

static fit fit_drift(fitter *x, double drift, bool cancels)
{
    const int n = x->chirps.n_symbols;
    fit sum = {0};
    for (const bl_chirp *found = x->chirps.found; found < x->chirps.found + x->chirps.n_chirps;
         found++) {
        align(x, found, drift);
        bl_periodogram_clear(&x->periodogram);
        for (int lag = 0; lag <= 2 * x->chirps.reach; lag++)
            bl_periodogram_add(&x->periodogram, x->aligned + lag * n, 1, x->ones, n);
        const double turns = bl_periodogram_peak(&x->periodogram, 0, 0.5 / BL_SEGMENT, NULL);
        fit strongest = {0};
        for (int lag = 0; lag <= 2 * x->chirps.reach; lag++) {
            bl_shift_frequency(x->aligned + lag * n, -turns, n);
            if (cancels)
                cancel_branches(x, x->aligned + lag * n, found->preamble_id);
            const fit f = fit_lag(x->aligned + lag * n, n);
            sum.still += f.still;
            sum.signal += f.signal;
            strongest = f.signal > strongest.signal ? f : strongest;
        }
        sum.strongest += strongest.signal;
        sum.noise += strongest.noise;
    }
    return sum;
}

static double best_drift(fitter *x, double centre, double step, int n_steps)
{
    double best = centre, best_energy = -INFINITY;
    for (int i = -n_steps; i <= n_steps; i++) {
        const double drift = BL_CLAMP(centre + i * step, -x->chirps.max_drift, x->chirps.max_drift);
        const double energy = fit_drift(x, drift, false).still;
        if (energy > best_energy) {
            best_energy = energy;
            best = drift;
        }
    }
    return best;
}

static double contrast_of(const bl_chirps *c, const bl_chirp *found)
{
    double peak = 0;
    for (int i = 0; i < c->n_symbols; i++)
        peak += bl_power(found->despread[i * c->n_lags + found->centre]);
    return peak * c->n_lags / (bl_energy(found->despread, c->n_symbols * c->n_lags) + 1e-30);
}

static bl_drift measure(fitter *x, double rate_hz)
{
    const bl_chirps *c = &x->chirps;
    const bl_chirp *clearest = c->found;
    for (int i = 1; i < c->n_chirps; i++)
        clearest = c->found[i].power > clearest->power ? &c->found[i] : clearest;
    const int n_steps = BL_MIN(c->max_drift, MAX_COARSE_STEPS);
    const double step = (double)c->max_drift / n_steps;
    const double n_samples = c->n_symbols * c->format->n_symbol;
    const double drift =
        best_drift(x, best_drift(x, 0, step, n_steps), step / FINE_STEPS, FINE_STEPS);
    const fit best = fit_drift(x, drift, true), in_step = fit_drift(x, 0, true);
    return (bl_drift){.chirp_s = n_samples / rate_hz,
                      .cfo_cycles = clearest->sync.cfo_cycles,
                      .missed_carrier = clearest->missed_carrier,
                      .contrast = contrast_of(c, clearest),
                      .sinr = best.strongest / (best.noise + 1e-30),
                      .clock_ppm = 1e6 * drift / n_samples,
                      .change = 1 - best.still / (best.signal + 1e-30),
                      .change_in_step = 1 - in_step.still / (best.signal + 1e-30)};
}

bool bl_drift_measure(bl_drift *d, bl_probe *probe, const bl_reading *reading, int n_phases)
{
    bl_arena arena = {0};
    fitter x;
    const bool found =
        bl_chirps_find(&x.chirps, &arena, probe, reading, n_phases) && init(&x, &arena);
    if (found)
        *d = measure(&x, reading->rx.rate_hz);
    bl_arena_free(&arena);
    return found;
}
