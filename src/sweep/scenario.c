#include "sweep/scenario.h"

#include "array/equalizer.h"
#include "array/geometry.h"
#include "array/whitening.h"
#include "channel/interferer.h"
#include "coding/codes.h"
#include "core/error.h"
#include "core/numeric.h"
#include "core/settings.h"
#include "core/text.h"
#include "modem/modem.h"
#include "multiuser/detectors.h"
#include "multiuser/iterative.h"
#include "multiuser/spreading.h"
#include "radio/driver.h"
#include "sync/tracker.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { FILE_VERSION = 1, MAX_STEPS = 1000 };

#define MEASURE_NAME(NAME, name) #name,
const char *const bl_measure_names[] = {BL_MEASURES(MEASURE_NAME) NULL};

static const char *const baseline_names[] = {"none",        "one-blocking", "mmse",
                                             "keep-offset", "keep-ici",     NULL};
static const char *const tracker_rule_names[] = {"angle", "printed", "none", NULL};
static const char *const cancellation_names[] = {"none", "printed", "repaired", NULL};
static const char *const rank_names[] = {"true", "aic", "mdl", NULL};
static const char *const plot_names[] = {"all", "per", "ber", "sinr", NULL};
static const char *const bearing_names[] = {"angle", "sine", NULL};

#define KEY(section, name, type, field, min, max, choices)                                   \
    {                                                                                        \
        name, BL_SETTING_##type, offsetof(bl_point, field), min, max, choices, NULL, section \
    }

/* A row's help holds its section. Rows without a type are handled in set_point and bl_sweep_set. */
const bl_setting bl_sweep_keys[] = {
    {.name = "version", .help = "scenario"},
    {.name = "title", .help = "scenario"},
    {.name = "plot", .help = "scenario"},
    KEY("scenario", "seed", COUNT, seed, 0, 0x1p53, NULL),
    KEY("scenario", "rate", NUMBER, rate_hz, BL_MIN_RATE_HZ, BL_MAX_RATE_HZ, NULL),
    {.name = "waveform", .help = "profile"},
    {.name = "fft", .help = "profile"},
    {.name = "prefix", .help = "profile"},
    {.name = "subcarriers", .help = "profile"},
    {.name = "pilots", .help = "profile"},
    {.name = "differential", .help = "profile"},
    {.name = "code", .help = "profile"},
    {.name = "chips", .help = "profile"},
    {.name = "fingers", .help = "profile"},
    {.name = "substreams", .help = "profile"},
    {.name = "subcarriers_per_bit", .help = "profile"},
    {.name = "spacing", .help = "profile"},
    {.name = "chip_samples", .help = "profile"},
    {.name = "shaping", .help = "profile"},
    {.name = "rolloff", .help = "profile"},
    {.name = "scheme", .help = "profile"},
    KEY("link", "mcs", STRING, mcs, 0, BL_VALUE_BYTES, NULL),
    KEY("link", "packet_size", INT, packet_bytes, 1, BL_MAX_PACKET_BYTES, NULL),
    KEY("link", "code", CHOICE, mode.code, 0, 0, bl_fec_names), /* see find_key */
    KEY("link", "streams", INT, mode.n_streams, 1, BL_MAX_STREAMS, NULL),
    KEY("link", "combiner", CHOICE, combiner, 0, 0, bl_combiner_names),
    KEY("link", "cfo_range", NUMBER, cfo_range_subcarriers, 0.1, BL_MAX_FFT, NULL),
    KEY("link", "cfo_tracker", CHOICE, cfo_tracker, 0, 0, bl_cfo_tracker_names),
    KEY("link", "tracker_rule", CHOICE, tracker_rule, 0, 0, tracker_rule_names),
    KEY("link", "tracker_step", NUMBER, tracker_step, 0.001, 4, NULL),
    KEY("link", "adaptation", CHOICE, array.adaptation, 0, 0, bl_adaptation_names),
    KEY("link", "constraints", INT, array.n_constraints, 1, BL_MAX_CONSTRAINTS, NULL),
    KEY("link", "diversity", CHOICE, array.diversity, 0, 0, bl_diversity_names),
    KEY("link", "detector", CHOICE, multiuser.detector, 0, 0, bl_detector_names),
    KEY("link", "users", INT, multiuser.n_users, 0, UINT8_MAX, NULL),
    KEY("link", "chip_weights", CHOICE, multiuser.chip_weights, 0, 0, bl_chip_weight_names),
    KEY("link", "per_subcarrier", FLAG, multiuser.per_subcarrier, 0, 0, NULL),
    KEY("link", "chip_based", FLAG, multiuser.chip_based, 0, 0, NULL),
    KEY("link", "pic", INT, multiuser.n_pic_passes, 0, BL_MAX_PIC_PASSES, NULL),
    KEY("link", "decorrelating", FLAG, multiuser.decorrelating, 0, 0, NULL),
    KEY("link", "subspace", CHOICE, multiuser.subspace, 0, 0, bl_subspace_names),
    {.name = "array", .help = "channel"},
    KEY("channel", "antennas", INT, channel.n_antennas, 1, BL_MAX_ANTENNAS, NULL),
    KEY("channel", "snr_db", NUMBER, channel.snr_db, -100, INFINITY, NULL),
    KEY("channel", "fading", CHOICE, fading, 0, 0, bl_fading_names),
    KEY("channel", "tau", NUMBER, channel.tau_samples, 0, 64, NULL),
    KEY("channel", "measured", STRING, measured, 0, BL_SWEEP_PATH_BYTES, NULL),
    KEY("channel", "echo_samples", INT, channel.echo_samples, 0, BL_MAX_TAPS - 1, NULL),
    KEY("channel", "echo_db", NUMBER, channel.echo_db, -100, 100, NULL),
    KEY("channel", "doppler_hz", NUMBER, doppler_hz, 0, 1e9, NULL),
    KEY("channel", "paths_deg", NUMBERS, paths_deg, -180, 180, NULL),
    KEY("channel", "interferer_paths_deg", NUMBERS, interferer_paths_deg, -180, 180, NULL),
    KEY("channel", "spread_deg", NUMBER, spread_deg, 0, BL_MAX_SPREAD_DEG, NULL),
    KEY("channel", "cfo", NUMBER, cfo_subcarriers, -BL_MAX_FFT, BL_MAX_FFT, NULL),
    KEY("channel", "cfo_spread", NUMBER, cfo_spread_subcarriers, 0, BL_MAX_FFT, NULL),
    KEY("channel", "clock_ppm", NUMBER, channel.clock_ppm, -500, 500, NULL),
    KEY("channel", "clock_spread_ppm", NUMBER, clock_spread_ppm, 0, 500, NULL),
    KEY("channel", "interferers", INT, channel.n_interferers, 0, BL_MAX_INTERFERERS, NULL),
    KEY("channel", "sir_db", NUMBER, channel.sir_db, -100, 200, NULL),
    KEY("channel", "interferer", CHOICE, channel.interferer, 0, 0, bl_interferer_names),
    KEY("channel", "band_share", NUMBER, channel.band_share, 0.02, 0.98, NULL),
    KEY("channel", "sweep_samples", NUMBER, channel.sweep_samples, 16, 1e12, NULL),
    KEY("channel", "mid_frame", FLAG, mid_frame, 0, 0, NULL),
    KEY("channel", "phase_noise_deg", NUMBER, phase_noise_deg, 0, 90, NULL),
    KEY("channel", "adc_bits", INT, adc_bits, 0, 24, NULL),
    KEY("link", "whitening", CHOICE, no_whitening, 0, 0, bl_whitening_names),
    KEY("channel", "delays_samples", NUMBERS, delays_samples, 0, BL_MAX_TAPS - 1, NULL),
    KEY("channel", "other_users", INT, n_other_users, 0, UINT8_MAX, NULL),
    KEY("channel", "others_db", NUMBER, others_db, -100, 60, NULL),
    KEY("channel", "others_cfo_spread", NUMBER, others_cfo_spread_subcarriers, 0, 16, NULL),
    KEY("channel", "jitter_samples", INT, jitter_samples, 0, 1e6, NULL),
    KEY("channel", "rice_factor", NUMBER, rice_factor, 0, 1e6, NULL),
    KEY("channel", "redraw_symbol", INT, redraw_symbol, 0, 1e7, NULL),
    KEY("channel", "code_sharers", INT, n_code_sharers, 1, BL_MAX_COPIES, NULL),
    KEY("channel", "others_over_noise", FLAG, others_over_noise, 0, 0, NULL),
    KEY("channel", "users_deg", NUMBERS, users_deg, -180, 180, NULL),
    KEY("channel", "decay_db", NUMBER, decay_db, 0, 30, NULL),
    KEY("channel", "power_step_db", NUMBER, power_step_db, 0, 3, NULL),
    KEY("sweep", "symbols", INT, n_symbols, 1, 1e7, NULL),
    KEY("sweep", "pass", INT, pass, 0, BL_MAX_PASSES, NULL),
    KEY("sweep", "baseline", CHOICE, baseline, 0, 0, baseline_names),
    KEY("sweep", "channel_error", NUMBER, channel_error, 0, 100, NULL),
    KEY("sweep", "lms_step", NUMBER, lms_step, 0, 1, NULL),
    KEY("sweep", "repeats", INT, n_repeats, 0, 100, NULL),
    KEY("sweep", "cancellation", CHOICE, cancellation, 0, 0, cancellation_names),
    KEY("sweep", "rls_delta", NUMBER, rls_delta, 0, 1e6, NULL),
    KEY("sweep", "rank", CHOICE, rank_rule, 0, 0, rank_names),
    KEY("sweep", "forgetting", NUMBER, forgetting, 0.5, 1, NULL),
    KEY("channel", "turnover", FLAG, turnover, 0, 0, NULL),
    KEY("link", "grouping", FLAG, grouping, 0, 0, NULL),
    KEY("link", "common_selection", FLAG, common_selection, 0, 0, NULL),
    KEY("channel", "bearings", CHOICE, bearings, 0, 0, bearing_names),
    KEY("sweep", "count_errors", FLAG, count_errors, 0, 0, NULL),
    KEY("sweep", "listener", INT, listener, 0, UINT8_MAX, NULL),
    KEY("sweep", "measure", CHOICE, measure, 0, 0, bl_measure_names),
    KEY("sweep", "max_trials", INT, max_trials, 1, 1e9, NULL),
    KEY("sweep", "max_errors", INT, max_errors, 1, 1e9, NULL),
    KEY("sweep", "tolerance_db", NUMBER, tolerance_db, 0, 100, NULL),
    {0},
};

void bl_sweep_defaults(bl_sweep *sweep)
{
    *sweep = (bl_sweep){.base = {.seed = 1,
                                 .mcs = "qpsk-1/2",
                                 .packet_bytes = 1000,
                                 .mode.n_streams = 1,
                                 .channel = bl_channel_defaults(),
                                 .fading = BL_FADING_AUTO,
                                 .max_trials = 1000,
                                 .max_errors = 100,
                                 .tolerance_db = 0.05}};
    bl_profile_load(&sweep->base.profile, "ofdm", NULL);
}

void bl_sweep_free(bl_sweep *sweep)
{
    bl_arena_free(&sweep->arena);
}

bool bl_sweep_key_has_field(const bl_setting *key)
{
    return key->offset || key->max;
}

static bool set_array(bl_point *point, const char *text, bl_error *error)
{
    bl_geometry *g = &point->array.geometry;
    if (!strcmp(text, "none")) {
        *g = (bl_geometry){0};
        point->channel.n_antennas = 1;
        return true;
    }
    if (bl_geometry_is_file(text))
        return bl_fail(error, "array: '%s' is not ula:COUNT:SPACING[:SUBARRAYS]", text);
    if (!bl_geometry_load(g, text, error))
        return bl_fail_in(error, "array");
    point->channel.n_antennas = g->n_elements * g->n_subarrays;
    return point->channel.n_antennas <= BL_MAX_ANTENNAS ||
           bl_fail(error, "array: %s has more than %d antennas", text, BL_MAX_ANTENNAS);
}

/* `code` spreads in [profile], and corrects errors in [link]. Without a section, its value tells.
 */
static const bl_setting *find_key(const char *section, const char *name, const char *value,
                                  bl_error *error)
{
    const bl_setting *key = bl_setting_require(bl_sweep_keys, name, error);
    if (key && !strcmp(key->name, "code") &&
        (bl_names_match(section, "link") || bl_parse_choice(value, bl_fec_names, NULL) >= 0))
        return bl_setting_find(key + 1, name);
    return key;
}

static bool set_point(bl_point *point, const char *section, const char *name, const char *value,
                      bl_error *error)
{
    const bl_setting *key = find_key(section, name, value, error);
    if (!key)
        return false;
    if (!strcmp(key->help, "profile"))
        return bl_profile_set(&point->profile, name, value, error);
    if (!strcmp(key->name, "array"))
        return set_array(point, value, error);
    if (!bl_sweep_key_has_field(key))
        return bl_fail(error, "%s cannot vary", key->name);
    if (key->type == BL_SETTING_NUMBERS && !bl_check_commas(value, error))
        return bl_fail_in(error, "%s", key->name);
    return bl_settings_set(key, point, name, value, error);
}

static bool add_step(bl_sweep *sweep, bl_axis *axis, char *text, bl_error *error)
{
    if (axis->n_steps == MAX_STEPS)
        return bl_fail(error, "an axis has at most %d steps", MAX_STEPS);
    char(*values)[BL_VALUE_BYTES] = axis->values + axis->n_steps++ * axis->n_keys;
    int count = 0;
    for (const char *word; (word = bl_text_next(&text, " \t"));) {
        if (!*word || count++ >= axis->n_keys)
            continue;
        bl_point trial = sweep->base;
        if (strlen(word) >= BL_VALUE_BYTES)
            return bl_fail(error, "'%s' is too long for a step", word);
        if (!set_point(&trial, "", axis->keys[count - 1], word, error))
            return false;
        snprintf(values[count - 1], BL_VALUE_BYTES, "%s", word);
    }
    return count == axis->n_keys ||
           bl_fail(error, "step %d has %d values for %d key(s); commas go between steps",
                   axis->n_steps, count, axis->n_keys);
}

/* "FROM..TO", with " step SIZE" unless that is 1. */
static bool add_range(bl_sweep *sweep, bl_axis *axis, char *text, bl_error *error)
{
    char *to = strstr(text, ".."), *size = strcasestr(to, "step");
    double first = 0, last = 0, step = 1;
    *to = '\0';
    if (size)
        *size = '\0';
    if (!bl_parse_number(bl_text_trim(text), &first, error) ||
        !bl_parse_number(bl_text_trim(to + 2), &last, error) ||
        (size && !bl_parse_number(bl_text_trim(size + 4), &step, error)))
        return false;
    const double n_steps = floor(fabs((last - first) / step) + 1e-9) + 1;
    if (!(n_steps <= MAX_STEPS) || !isfinite(step))
        return bl_fail(error, "a range needs a step that gives at most %d values", MAX_STEPS);
    for (int i = 0; i < (int)n_steps; i++) {
        const double value = first + i * copysign(step, last - first);
        char word[BL_VALUE_BYTES];
        snprintf(word, sizeof word, "%.10g", fabs(value) < 1e-9 * fabs(step) ? 0 : value);
        if (!add_step(sweep, axis, word, error))
            return false;
    }
    return true;
}

static int axis_of(const bl_sweep *sweep, const char *key)
{
    for (int a = 0; a < sweep->n_axes; a++)
        for (int k = 0; k < sweep->axes[a].n_keys; k++)
            if (bl_names_match(sweep->axes[a].keys[k], key))
                return a;
    return -1;
}

static bool name_axis(bl_sweep *sweep, bl_axis *axis, char *names, bl_error *error)
{
    for (const char *name; (name = bl_text_next(&names, " \t,"));) {
        if (!*name)
            continue;
        const bl_setting *key = bl_setting_require(bl_sweep_keys, name, error);
        if (!key)
            return false;
        if (key->offset == offsetof(bl_point, measured))
            return bl_fail(error, "measured cannot vary: run a sweep for each file");
        if (axis->n_keys == BL_MAX_AXIS_KEYS || axis_of(sweep, name) >= 0)
            return bl_fail(error, "%s is varied twice, or with too many other keys", key->name);
        snprintf(axis->keys[axis->n_keys++], BL_VALUE_BYTES, "%s", key->name);
    }
    return axis->n_keys || bl_fail(error, "an axis needs a key");
}

static bool add_axis(bl_sweep *sweep, const char *key, const char *value, bl_error *error)
{
    char *names = bl_arena_printf(&sweep->arena, "%s", key);
    char *rest = bl_arena_printf(&sweep->arena, "%s", value);
    if (!bl_arena_check(&sweep->arena, error))
        return false;
    if (sweep->n_axes == BL_MAX_AXES)
        return bl_fail(error, "a sweep has at most %d axes", BL_MAX_AXES);
    bl_axis *axis = &sweep->axes[sweep->n_axes++];
    if (!name_axis(sweep, axis, names, error) || !bl_check_commas(value, error))
        return false;
    axis->values = bl_arena_alloc(&sweep->arena, (size_t)MAX_STEPS * axis->n_keys, BL_VALUE_BYTES);
    if (!bl_arena_check(&sweep->arena, error))
        return false;
    for (char *item; (item = bl_text_next(&rest, ","));)
        if (!(strstr(item, "..") && axis->n_keys == 1 ? add_range : add_step)(sweep, axis, item,
                                                                              error))
            return false;
    return bl_sweep_n_points(sweep) <= BL_MAX_POINTS ||
           bl_fail(error, "a sweep has at most %d points", BL_MAX_POINTS);
}

bool bl_sweep_set(void *context, const char *section, const char *name, const char *value,
                  bl_error *error)
{
    bl_sweep *sweep = context;
    const char *dot = *section ? NULL : strchr(name, '.');
    char prefix[64];
    if (dot) {
        snprintf(prefix, sizeof prefix, "%.*s", (int)(dot - name), name);
        name = dot + 1;
    }
    section = dot ? prefix : section;
    if (!strncasecmp(section, "node", 4))
        return bl_fail(error, "[%s] belongs in a scenario for `beamloop run`, not a sweep",
                       section);
    if (!*name && *section)
        return true;
    if (bl_names_match(section, "vary"))
        return add_axis(sweep, name, value, error);
    const bl_setting *key = find_key(section, name, value, error);
    if (!key)
        return false;
    if (*section && !bl_names_match(section, key->help))
        return bl_fail(error, "%s belongs in [%s], not [%s]", key->name, key->help, section);
    if (!strcmp(key->name, "version"))
        return bl_check_version(value, FILE_VERSION, error);
    if (!strcmp(key->name, "title")) {
        bl_text_copy_label(sweep->title, sizeof sweep->title, value);
        return true;
    }
    if (!strcmp(key->name, "plot"))
        return (sweep->plot = bl_parse_choice(value, plot_names, error)) >= 0 ||
               bl_fail_in(error, "plot");
    return set_point(&sweep->base, section, name, value, error);
}

bool bl_sweep_load(bl_sweep *sweep, const char *path, bl_error *error)
{
    bl_sweep_defaults(sweep);
    return bl_ini_read(path, bl_sweep_set, sweep, error);
}

int bl_sweep_n_points(const bl_sweep *sweep)
{
    int count = 1;
    for (int a = 0; a < sweep->n_axes && count <= BL_MAX_POINTS; a++)
        count *= sweep->axes[a].n_steps;
    return count;
}

const char *bl_sweep_value(const bl_sweep *sweep, int point, int axis, int key)
{
    for (int a = 0; a < axis; a++)
        point /= sweep->axes[a].n_steps;
    const bl_axis *x = &sweep->axes[axis];
    return x->values[point % x->n_steps * x->n_keys + key];
}

bool bl_sweep_point(const bl_sweep *sweep, int index, bl_point *point, bl_error *error)
{
    *point = sweep->base;
    for (int a = 0; a < sweep->n_axes; a++)
        for (int k = 0; k < sweep->axes[a].n_keys; k++)
            if (!set_point(point, "", sweep->axes[a].keys[k], bl_sweep_value(sweep, index, a, k),
                           error))
                return false;
    return true;
}
