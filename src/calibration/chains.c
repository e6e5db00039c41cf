/* Each receive chain's gain, phase and delay, from a spatial covariance. See chains.h. */
#include "calibration/chains.h"

#include "core/error.h"
#include "core/numeric.h"
#include "kernels/eigen.h"

enum { MIN_WINDOWS = BL_SPATIAL_BATCH };

/*
 * The source's eigenvalue against the next, and its rms bandwidth as a share of the sample rate.
 * Empirical: a weaker source lets others pull the phases, and a delay's error grows as 1 /
 * bandwidth.
 */
static const double min_dominance_db = 10, min_width_cycles = 0.02;

/*
 * The delay search starts at a quarter of a correlation peak's half-width, and its passes end finer
 * than the 0.001 samples that a file keeps.
 */
static const double first_step_samples = 0.25;
enum { DELAY_PASSES = 4 };

static double coherent_sum(const bl_spatial_covariance *s, int channel, double delay_samples)
{
    double _Complex sum = 0;
    for (int bin = 0; bin < BL_SPATIAL_BINS; bin++)
        sum += bl_spatial_covariance_at(s, channel, 0, bin) *
               cexp(2 * BL_PI * I * bl_spatial_covariance_cycles(bin) * delay_samples);
    return cabs(sum);
}

/* Each pass searches ten times more finely, around the best of the one before. */
static double find_delay(const bl_spatial_covariance *s, int channel)
{
    double best = 0, best_sum = 0;
    for (int pass = 0; pass < DELAY_PASSES; pass++) {
        const double centre = best, step = first_step_samples * pow(0.1, pass);
        const int reach = pass ? 10 : (int)(BL_SPATIAL_BINS / first_step_samples) / 2;
        for (int i = -reach; i <= reach; i++) {
            const double sum = coherent_sum(s, channel, centre + i * step);
            best = sum > best_sum ? centre + i * step : best;
            best_sum = BL_MAX(best_sum, sum);
        }
    }
    return best;
}

/* The spread in frequency of what two channels share. Squaring keeps the noise floor out. */
static double width_cycles(const bl_spatial_covariance *s)
{
    double total = 0, first = 0, second = 0;
    for (int bin = 0; bin < BL_SPATIAL_BINS; bin++) {
        const double weight = pow(cabs(bl_spatial_covariance_at(s, 1, 0, bin)), 2),
                     f = bl_spatial_covariance_cycles(bin);
        total += weight;
        first += weight * f;
        second += weight * f * f;
    }
    return sqrt(second / total - pow(first / total, 2));
}

bool bl_chains_show_delays(const bl_spatial_covariance *s)
{
    return width_cycles(s) > min_width_cycles;
}

bool bl_chains_measure(bl_chains *chains, const bl_spatial_covariance *s, const bl_geometry *g,
                       double degrees, bl_error *error)
{
    const int m = s->m;
    if (s->n_windows < MIN_WINDOWS)
        return bl_fail(error, "a calibration needs at least %d samples",
                       MIN_WINDOWS * BL_SPATIAL_BINS);
    *chains = (bl_chains){0};
    const bool shows_delays = bl_chains_show_delays(s);
    for (int c = 1; shows_delays && c < m; c++)
        chains->delay_samples[c] = find_delay(s, c);
    double _Complex r[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS], steering[BL_MAX_ANTENNAS];
    double values[BL_MAX_ANTENNAS];
    bl_spatial_covariance_wideband(s, chains, r);
    if (!bl_eigenvectors(values, r, m) ||
        !(values[m - 1] > bl_from_db(min_dominance_db) * values[m - 2]))
        return bl_fail(error, "no single source stands %g dB above the noise and all others",
                       min_dominance_db);
    const double _Complex *source = r + (m - 1) * m;
    for (int c = 0; c < m; c++)
        if (!(cabs(source[c]) * sqrt(m * bl_from_db(BL_MAX_CHAIN_IMBALANCE_DB)) > 1))
            return bl_fail(error, "channel %d hardly hears the source: check its cable", c);
    if (g)
        bl_geometry_steer(g, degrees, steering);
    for (int c = 1; c < m; c++) {
        if (fabs(chains->delay_samples[c]) > BL_MAX_CHAIN_DELAY)
            return bl_fail(error, "channel %d is %.1f samples from channel 0, and the limit is %d",
                           c, chains->delay_samples[c], BL_MAX_CHAIN_DELAY);
        const double _Complex response =
            source[c] / source[0] / (g ? steering[c % g->n_elements] : 1);
        chains->gain_db[c] = 20 * log10(cabs(response));
        chains->phase_deg[c] = carg(response) * 180 / BL_PI;
    }
    return true;
}

void bl_chains_to_signal_rate(bl_chains *chains, const bl_radio_info *info)
{
    for (int c = 0; c < BL_MAX_ANTENNAS; c++)
        chains->delay_samples[c] *= info->signal_rate_hz / info->rate_hz;
}
