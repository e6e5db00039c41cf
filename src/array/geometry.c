/* Reads an array's geometry, and finds its steering vectors and grating lobes. See geometry.h. */
#include "array/geometry.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/settings.h"

#include <stdio.h>
#include <string.h>

/*
 * In wavelengths: the rounding that a uniform line may have, and the least distance between two
 * elements, which is 0.4 degrees of phase.
 */
static const double position_tolerance = 1e-6, min_distance = 1e-3;

/*
 * Correlations of steering vectors. The main lobe ends below the first, and a lobe above the
 * second, within 0.02 dB of it, is an alias. Empirical: lower would warn of high sidelobes too.
 */
static const double main_lobe_correlation = 0.9, alias_correlation = 0.998;

enum { FILE_VERSION = 1 };

const char *const bl_adaptation_names[] = {"block", "lms", "rls", NULL};
const char *const bl_diversity_names[] = {"mrc", "switch", NULL};

static const char prefix[] = "ula:";

typedef struct {
    bl_numbers x, y;
    int n_elements, n_subarrays;
    double spacing;
} description;

static const bl_setting file_keys[] = {
    BL_KEY(description, "x", NUMBERS, x, -100, 100),
    BL_KEY(description, "y", NUMBERS, y, -100, 100),
    BL_KEY(description, "subarrays", INT, n_subarrays, 1, BL_MAX_ANTENNAS),
    {0},
};

static const bl_setting line_keys[] = {
    BL_KEY(description, "COUNT", INT, n_elements, 1, BL_MAX_ANTENNAS),
    BL_KEY(description, "SPACING", NUMBER, spacing, 0.01, 10),
    BL_KEY(description, "SUBARRAYS", INT, n_subarrays, 1, BL_MAX_ANTENNAS),
};

static bool on_key(void *target, const char *section, const char *key, const char *value,
                   bl_error *error)
{
    return bl_ini_only_section(section, "array", error) &&
           bl_settings_set_versioned(file_keys, target, key, value, FILE_VERSION, error);
}

static bool parse_line(description *d, const char *text, bl_error *error)
{
    char copy[64], *rest = copy;
    const bool fits = snprintf(copy, sizeof copy, "%s", text + strlen(prefix)) < (int)sizeof copy;
    int n_parts = 0;
    for (; fits && rest && n_parts < BL_COUNT(line_keys); n_parts++)
        if (!bl_setting_store(&line_keys[n_parts], d, strsep(&rest, ":"), error))
            return bl_fail_in(error, "%s in %s", line_keys[n_parts].name, text);
    if (n_parts < 2 || rest)
        return bl_fail(error, "'%s' is not ula:COUNT:SPACING[:SUBARRAYS]", text);
    for (; d->x.count < d->n_elements; d->x.count++)
        d->x.values[d->x.count] = d->x.count * d->spacing;
    return true;
}

bool bl_geometry_is_file(const char *text)
{
    return strncmp(text, prefix, strlen(prefix)) != 0;
}

bool bl_geometry_load(bl_geometry *g, const char *text, bl_error *error)
{
    if (!BL_GIVEN(error, g && text))
        return false;
    description d = {.n_subarrays = 1};
    if (!(bl_geometry_is_file(text) ? bl_ini_read(text, on_key, &d, error)
                                    : parse_line(&d, text, error)))
        return false;
    if (d.x.count < 2 - !bl_geometry_is_file(text) || (d.y.count && d.y.count != d.x.count))
        return bl_fail_as(FORMAT, error,
                          "%s needs at least two values of x, and as many of y or none", text);
    *g = (bl_geometry){
        .n_elements = d.x.count, .n_subarrays = d.n_subarrays, .is_line = true, .is_uniform = true};
    for (int s = 0; s < g->n_elements; s++) {
        g->x[s] = d.x.values[s] - d.x.values[0];
        g->y[s] = d.y.values[s] - d.y.values[0];
        g->is_line &= fabs(g->y[s]) < position_tolerance;
        g->is_uniform &= g->is_line && fabs(g->x[s] - s * g->x[BL_MIN(s, 1)]) < position_tolerance;
        for (int other = 0; other < s; other++)
            if (hypot(g->x[s] - g->x[other], g->y[s] - g->y[other]) < min_distance)
                return bl_fail_as(FORMAT, error, "%s puts elements %d and %d in one place", text,
                                  other, s);
    }
    return true;
}

bool bl_geometry_check(const bl_geometry *g, bl_error *error)
{
    /* Five times the widest array that a file can describe. */
    enum { MAX_WAVELENGTHS = 1000 };
    for (int s = 0; s < BL_MIN(g->n_elements, BL_MAX_ANTENNAS); s++)
        if (!(fabs(g->x[s]) <= MAX_WAVELENGTHS && fabs(g->y[s]) <= MAX_WAVELENGTHS))
            return bl_fail(
                error, "the array's element %d is at (%g, %g), but must be within %d wavelengths",
                s, g->x[s], g->y[s], MAX_WAVELENGTHS);
    return true;
}

bool bl_chains_check(const bl_chains *chains, int n_channels, bl_error *error)
{
    /* The gain's limit is that of a calibration file. The others leave room for unwrapped phases,
     * and for a file's 16 samples after resampling. */
    const struct {
        const char *name;
        const double *values, limit;
    } fields[] = {{"gain_db", chains->gain_db, 60},
                  {"phase_deg", chains->phase_deg, 1e6},
                  {"delay_samples", chains->delay_samples, 1e4}};
    for (int c = 0; c < n_channels; c++)
        for (int i = 0; i < BL_COUNT(fields); i++)
            if (!(fabs(fields[i].values[c]) <= fields[i].limit))
                return bl_fail(
                    error, "the calibration of channel %d has %s = %g, but it must be within %g", c,
                    fields[i].name, fields[i].values[c], fields[i].limit);
    return true;
}

bool bl_geometry_check_channels(const bl_geometry *g, int n_channels, bl_error *error)
{
    return g->n_elements * g->n_subarrays == n_channels ||
           bl_fail(error,
                   "the array has %d subarray(s) of %d elements, but the radio has %d channel(s)",
                   g->n_subarrays, g->n_elements, n_channels);
}

void bl_geometry_steer(const bl_geometry *g, double degrees, double _Complex *response)
{
    const double radians = degrees * BL_PI / 180;
    for (int s = 0; s < g->n_elements; s++)
        response[s] = cexp(2 * BL_PI * I * (g->x[s] * sin(radians) + g->y[s] * cos(radians)));
}

double bl_geometry_alias_deg(const bl_geometry *g, double degrees)
{
    enum { STEPS_PER_DEGREE = 10 };
    const int reach = (int)bl_geometry_reach_deg(g) * STEPS_PER_DEGREE;
    double _Complex own[BL_MAX_ANTENNAS], other[BL_MAX_ANTENNAS];
    bl_geometry_steer(g, degrees, own);
    double best = alias_correlation, alias_deg = NAN;
    /* Outwards on each side, ignoring the main lobe. */
    for (int side = -1; side <= 1; side += 2) {
        bool outside = false;
        for (int i = 1; i <= (g->is_line ? 2 : 1) * reach; i++) {
            const double at = degrees + (double)(side * i) / STEPS_PER_DEGREE;
            if (g->is_line && fabs(at) > 90)
                break;
            bl_geometry_steer(g, at, other);
            double _Complex sum = 0;
            for (int s = 0; s < g->n_elements; s++)
                sum += own[s] * conj(other[s]);
            const double correlation = cabs(sum) / g->n_elements;
            outside |= correlation < main_lobe_correlation;
            if (outside && correlation > best) {
                best = correlation;
                alias_deg = remainder(at, 360);
            }
        }
    }
    return alias_deg;
}
