/* MUSIC, Capon and Bartlett spectra, and their peaks. See doa_spectrum.h. */
#include "array/doa_spectrum.h"

#include "core/numeric.h"
#include "dsp/precise.h"
#include "kernels/eigen.h"

#include <stdlib.h>
#include <string.h>

enum { MAX = BL_MAX_ANTENNAS };

/* The search grid. A parabola refines each peak, so this only limits how close two may lie. */
enum { STEPS_PER_DEGREE = 4 };

/*
 * Information criteria count every flaw of a real array as a source, once the samples are many. So
 * a source must stand this far above the weakest eigenvalue, and no farther below the strongest.
 * The 3 dB and 30 dB are empirical: looser limits find weaker sources, and more false ones.
 */
static const double min_rise = 2, min_share = 1e-3;

/*
 * Smoothing splits one source on a slightly wrong array in two. Errors of 0.5 dB and 3 degrees put
 * the second 22 dB down on average, so what only smoothing shows must be within 17 dB.
 */
static const double min_smoothed_share = 0.02;

/*
 * Diagonal loadings. Capon's is a share of the largest eigenvalue, at the rounding of
 * single-precision sums. The other keeps the zero-forcing beams finite where two bearings merge.
 */
static const double capon_loading = 1e-7, zero_forcing_loading = 1e-3;

const char *const bl_doa_method_names[] = {"music", "capon", "bartlett", NULL};

typedef struct {
    const bl_geometry *geometry;
    int n, n_signals; /* n is the aperture that smoothing leaves */
    double _Complex vectors[MAX * MAX];
    double values[MAX]; /* rising */
} subspace;

/* Forward-backward smoothing down to n elements, then the eigendecomposition. */
static bool decompose(subspace *s, const double _Complex *r, int n, bool smooths)
{
    const bl_geometry *g = s->geometry;
    const int m = g->n_elements * g->n_subarrays, n_shifts = g->n_elements - n + 1;
    s->n = n;
    memset(s->vectors, 0, sizeof s->vectors);
    for (int copy = 0; copy < g->n_subarrays * n_shifts; copy++) {
        const double _Complex *part =
            r + (copy / n_shifts * g->n_elements + copy % n_shifts) * (m + 1);
        for (int j = 0; j < n; j++) {
            for (int i = 0; i < n; i++) {
                const double _Complex mirrored =
                    smooths ? conj(part[(n - 1 - j) * m + n - 1 - i]) : part[j * m + i];
                s->vectors[j * n + i] +=
                    (part[j * m + i] + mirrored) / (2 * g->n_subarrays * n_shifts);
            }
        }
    }
    if (!bl_eigenvectors(s->values, s->vectors, n) || !(s->values[n - 1] > 0))
        return false;
    const double least = BL_MAX(min_rise * s->values[0],
                                (smooths ? min_smoothed_share : min_share) * s->values[n - 1]);
    for (s->n_signals = 0; s->n_signals < n - 1 && s->values[n - 1 - s->n_signals] > least;)
        s->n_signals++;
    return true;
}

/* The sum of a steering vector's squared parts along the eigenvectors, each with its weight. */
static double project(const subspace *s, const double *weights, double degrees)
{
    double _Complex steering[MAX];
    bl_geometry_steer(s->geometry, degrees, steering);
    double total = 0;
    for (int k = 0; k < s->n; k++) {
        double _Complex sum = 0;
        for (int i = 0; i < s->n; i++)
            sum += conj(s->vectors[k * s->n + i]) * steering[i];
        total += weights[k] * (creal(sum) * creal(sum) + cimag(sum) * cimag(sum));
    }
    return total / s->n;
}

/* Each method's spectrum peaks where the projection with these weights dips. */
static void eigenvector_weights(const subspace *s, bl_doa_method method, double *weights)
{
    for (int k = 0; k < s->n; k++)
        weights[k] = method == BL_DOA_MUSIC ? k < s->n - s->n_signals
                     : method == BL_DOA_CAPON
                         ? 1 / (fabs(s->values[k]) + capon_loading * s->values[s->n - 1])
                         : -s->values[k];
}

static int strongest_first(const void *a, const void *b)
{
    const double first = ((const bl_bearing *)a)->power, second = ((const bl_bearing *)b)->power;
    return (first < second) - (first > second);
}

/* Keeps the deepest dips. Until measure_powers, `power` holds their depth. */
static int find_dips(const subspace *s, const double *weights, bl_bearing *bearings)
{
    const int reach = (int)bl_geometry_reach_deg(s->geometry) * STEPS_PER_DEGREE;
    const double step = 1.0 / STEPS_PER_DEGREE;
    const int first = s->geometry->is_line ? -reach : 1 - reach;
    double before = project(s, weights, (first - 1) * step),
           here = project(s, weights, first * step);
    int n_found = 0;
    for (int i = first; i <= reach; i++) {
        const double after = project(s, weights, (i + 1) * step);
        if (here < before && here <= after) {
            const double shift = (before - after) / (2 * (before - 2 * here + after));
            bearings[n_found] = (bl_bearing){.degrees = (i + shift) * step, .power = -here};
            qsort(bearings, n_found + 1, sizeof *bearings, strongest_first);
            n_found = BL_MIN(n_found + 1, s->n_signals);
        }
        before = here;
        here = after;
    }
    return n_found;
}

void bl_zero_forcing_beam(const bl_geometry *g, int n, const bl_bearing *bearings, int n_bearings,
                          int passed, double _Complex beam[BL_MAX_ANTENNAS])
{
    double _Complex steerings[MAX][MAX], gram[MAX * MAX] = {0}, mix[MAX] = {0};
    for (int b = 0; b < n_bearings; b++) {
        bl_geometry_steer(g, bearings[b].degrees, steerings[b]);
        for (int j = 0; j <= b; j++)
            for (int i = 0; i < n; i++)
                gram[b * n_bearings + j] += conj(steerings[b][i]) * steerings[j][i];
        gram[b * (n_bearings + 1)] += zero_forcing_loading;
    }
    mix[passed] = 1;
    bl_precise_factor(gram, n_bearings, zero_forcing_loading);
    bl_precise_forward(gram, n_bearings, mix, n_bearings);
    bl_precise_backward(gram, n_bearings, mix, n_bearings);
    for (int i = 0; i < n; i++) {
        beam[i] = 0;
        for (int b = 0; b < n_bearings; b++)
            beam[i] += steerings[b][i] * mix[b];
    }
}

/*
 * The share of the signals' power that plane waves from these bearings leave unexplained, on the
 * whole aperture and without smoothing. It is 1 for bearings that fit by chance only.
 */
static double misfit(const subspace *plain, const bl_bearing *bearings, int n_bearings)
{
    const int n = plain->n;
    double _Complex beams[MAX][MAX], steerings[MAX][MAX];
    for (int b = 0; b < n_bearings; b++) {
        bl_zero_forcing_beam(plain->geometry, n, bearings, n_bearings, b, beams[b]);
        bl_geometry_steer(plain->geometry, bearings[b].degrees, steerings[b]);
    }
    double total = 1e-300, left = 0;
    for (int k = n - BL_MAX(plain->n_signals, 1); k < n; k++) {
        const double power = plain->values[k] - plain->values[0];
        const double _Complex *vector = plain->vectors + k * n;
        double _Complex residual[MAX];
        memcpy(residual, vector, n * sizeof *vector);
        for (int b = 0; b < n_bearings; b++) {
            double _Complex amplitude = 0;
            for (int i = 0; i < n; i++)
                amplitude += conj(beams[b][i]) * vector[i];
            for (int i = 0; i < n; i++)
                residual[i] -= amplitude * steerings[b][i];
        }
        total += power;
        for (int i = 0; i < n; i++)
            left += power * creal(residual[i] * conj(residual[i]));
    }
    return left / total * n / (n - n_bearings);
}

/* Through zero-forcing beams, less the noise that they let in. */
static void measure_powers(const subspace *s, bl_bearing *bearings, int n_bearings)
{
    for (int b = 0; b < n_bearings; b++) {
        double _Complex beam[MAX];
        bl_zero_forcing_beam(s->geometry, s->n, bearings, n_bearings, b, beam);
        bearings[b].power = 0;
        for (int k = 1; k < s->n; k++) {
            double _Complex sum = 0;
            for (int i = 0; i < s->n; i++)
                sum += conj(s->vectors[k * s->n + i]) * beam[i];
            bearings[b].power += (s->values[k] - s->values[0]) * cabs(sum) * cabs(sum);
        }
    }
}

int bl_find_directions(const bl_geometry *g, const double _Complex *r, bl_doa_method method,
                       int n_sources, bl_bearing bearings[BL_MAX_ANTENNAS])
{
    return bl_scan_directions(g, r, method, n_sources, bearings, NULL);
}

int bl_scan_directions(const bl_geometry *g, const double _Complex *r, bl_doa_method method,
                       int n_sources, bl_bearing bearings[BL_MAX_ANTENNAS], double *spectrum)
{
    subspace s = {.geometry = g}, plain = s;
    /* Smoothing gives up a quarter of the elements, unless the sources need them. */
    int n =
        g->is_uniform ? BL_MAX(g->n_elements - g->n_elements / 4, n_sources + 1) : g->n_elements;
    if (!decompose(&s, r, n, g->is_uniform) || !decompose(&plain, r, g->n_elements, false))
        return 0;
    for (subspace wider = s; !n_sources && s.n_signals == n - 1 && n < g->n_elements;)
        if (decompose(&wider, r, ++n, true) && wider.n_signals > s.n_signals)
            s = wider;
    if (!n_sources && plain.n_signals > s.n_signals)
        s = plain;
    s.n_signals = n_sources ? n_sources : s.n_signals;
    double weights[MAX];
    eigenvector_weights(&s, method, weights);
    for (int degrees = -90; spectrum && degrees <= 90; degrees++) {
        const double depth = project(&s, weights, degrees);
        spectrum[degrees + 90] = method == BL_DOA_BARTLETT ? -depth : 1 / (depth + 1e-30);
    }
    const int n_found = find_dips(&s, weights, bearings);
    measure_powers(&s, bearings, n_found);
    eigenvector_weights(&s, BL_DOA_MUSIC, weights);
    const double unexplained = misfit(&plain, bearings, n_found);
    for (bl_bearing *b = bearings; b < bearings + n_found; b++) {
        const double outside = project(&s, weights, b->degrees) * s.n / (s.n - s.n_signals);
        const double rise = s.values[0] > 0 ? b->power * s.n / s.values[0] : 1;
        b->confidence = BL_MAX(1 - sqrt(fmax(outside, unexplained)), 0) * BL_CLAMP(rise, 0, 1);
    }
    qsort(bearings, n_found, sizeof *bearings, strongest_first);
    return n_found;
}
