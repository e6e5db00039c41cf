#include "sweep/fingerprint.h"

#include "coding/checksum.h"
#include "core/numeric.h"
#include "modem/modem.h"

#include <string.h>

/*
 * Version 1 of the encoding is a file format: stored shards depend on every list below, so none of
 * them may change. A new key or a new choice needs no entry here.
 */

/* The numbers of the choices that no public enum fixes. */
static const char *const fading_v1[] = {"none", "scaled", "rayleigh", "auto", NULL};
static const char *const tracker_rule_v1[] = {"angle", "printed", "none", NULL};
static const char *const baseline_v1[] = {"none",        "one-blocking", "mmse",
                                          "keep-offset", "keep-ici",     NULL};
static const char *const rank_v1[] = {"true", "aic", "mdl", NULL};
static const char *const bearings_v1[] = {"angle", "sine", NULL};
static const char *const measure_v1[] = {
    "link",    "combiner",    "ici",      "beams",    "uncoded",   "uplink",
    "aided",   "learning",    "downlink", "tracking", "combining", "rejection",
    "trained", "convergence", "subspace", "transmit", "sharing",   NULL};

typedef struct {
    const char *name;
    enum { ALWAYS, NONZERO } rule; /* the value alone; or its name and value, unless that is 0 */
    const char *const *choices;
} key_v1;

/* clang-format off */
static const key_v1 keys_v1[] = {
    {"seed", ALWAYS, NULL}, {"rate", ALWAYS, NULL}, {"mcs", ALWAYS, NULL},
    {"packet_size", ALWAYS, NULL}, {"combiner", ALWAYS, NULL}, {"cfo_range", ALWAYS, NULL},
    {"cfo_tracker", NONZERO, NULL}, {"tracker_rule", NONZERO, tracker_rule_v1},
    {"tracker_step", NONZERO, NULL}, {"adaptation", NONZERO, NULL}, {"constraints", NONZERO, NULL},
    {"diversity", NONZERO, NULL}, {"detector", NONZERO, NULL}, {"users", NONZERO, NULL},
    {"chip_weights", NONZERO, NULL}, {"per_subcarrier", NONZERO, NULL},
    {"chip_based", NONZERO, NULL}, {"pic", NONZERO, NULL}, {"decorrelating", NONZERO, NULL},
    {"subspace", NONZERO, NULL}, {"antennas", ALWAYS, NULL}, {"snr_db", ALWAYS, NULL},
    {"fading", ALWAYS, fading_v1}, {"tau", ALWAYS, NULL}, {"echo_samples", ALWAYS, NULL},
    {"echo_db", ALWAYS, NULL}, {"doppler_hz", ALWAYS, NULL}, {"paths_deg", NONZERO, NULL},
    {"interferer_paths_deg", NONZERO, NULL}, {"spread_deg", NONZERO, NULL}, {"cfo", ALWAYS, NULL},
    {"cfo_spread", ALWAYS, NULL}, {"clock_ppm", ALWAYS, NULL}, {"clock_spread_ppm", ALWAYS, NULL},
    {"interferers", ALWAYS, NULL}, {"sir_db", ALWAYS, NULL}, {"interferer", ALWAYS, NULL},
    {"band_share", ALWAYS, NULL}, {"sweep_samples", ALWAYS, NULL}, {"mid_frame", ALWAYS, NULL},
    {"delays_samples", NONZERO, NULL}, {"other_users", NONZERO, NULL}, {"others_db", NONZERO, NULL},
    {"others_cfo_spread", NONZERO, NULL}, {"jitter_samples", NONZERO, NULL},
    {"rice_factor", NONZERO, NULL}, {"redraw_symbol", NONZERO, NULL},
    {"code_sharers", NONZERO, NULL}, {"others_over_noise", NONZERO, NULL},
    {"users_deg", NONZERO, NULL}, {"decay_db", NONZERO, NULL}, {"power_step_db", NONZERO, NULL},
    {"symbols", NONZERO, NULL}, {"pass", NONZERO, NULL}, {"baseline", NONZERO, baseline_v1},
    {"channel_error", NONZERO, NULL}, {"lms_step", NONZERO, NULL}, {"repeats", NONZERO, NULL},
    {"rls_delta", NONZERO, NULL}, {"rank", NONZERO, rank_v1}, {"forgetting", NONZERO, NULL},
    {"turnover", NONZERO, NULL}, {"grouping", NONZERO, NULL}, {"common_selection", NONZERO, NULL},
    {"bearings", NONZERO, bearings_v1}, {"count_errors", NONZERO, NULL},
    {"listener", NONZERO, NULL}, {"measure", ALWAYS, measure_v1}, {"max_trials", ALWAYS, NULL},
    {"max_errors", ALWAYS, NULL}, {"tolerance_db", ALWAYS, NULL},
};
/* clang-format on */

enum { N_KEYS_V1 = BL_COUNT(keys_v1), MCS_BYTES_V1 = 32 };

/* Values in little-endian order: 1 byte for a flag, 4 for an int, 8 for a count or a double. */
typedef struct {
    uint8_t bytes[sizeof(int32_t) + BL_MAX_ANTENNAS * sizeof(double)]; /* the longest: a list */
    size_t n_bytes;
} encoding;

static void put(encoding *e, uint64_t value, int n_bytes)
{
    bl_put_le(e->bytes + e->n_bytes, value, n_bytes);
    e->n_bytes += n_bytes;
}

static void put_double(encoding *e, double value)
{
    uint64_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    put(e, bits, 8);
}

static const void *field_of(const bl_point *point, const bl_setting *key)
{
    return (const char *)point + key->offset;
}

/* The value of a key that holds a choice or a string; otherwise NULL. */
static const char *text_of(const bl_point *point, const bl_setting *key)
{
    const void *field = field_of(point, key);
    if (key->type == BL_SETTING_CHOICE)
        return key->choices[*(const int *)field];
    return key->type == BL_SETTING_STRING ? field : NULL;
}

static encoding encode(const bl_point *point, const bl_setting *key)
{
    const void *field = field_of(point, key);
    encoding e = {0};
    if (key->type == BL_SETTING_FLAG) {
        put(&e, *(const bool *)field, 1);
    } else if (key->type == BL_SETTING_COUNT) {
        put(&e, *(const uint64_t *)field, 8);
    } else if (key->type == BL_SETTING_NUMBER) {
        put_double(&e, *(const double *)field);
    } else if (key->type == BL_SETTING_NUMBERS) {
        const bl_numbers *list = field;
        put(&e, list->count, 4);
        for (int i = 0; i < list->count; i++)
            put_double(&e, list->values[i]);
    } else if (key->type == BL_SETTING_STRING) {
        e.n_bytes = MCS_BYTES_V1; /* padded with zeros */
        memcpy(e.bytes, field, strnlen(field, e.n_bytes));
    } else {
        put(&e, *(const int *)field, 4);
    }
    return e;
}

static uint32_t add_text(uint32_t crc, const char *text)
{
    return bl_crc32(crc, (const uint8_t *)text, strlen(text));
}

static uint32_t add_bytes(uint32_t crc, const encoding *e)
{
    return bl_crc32(crc, e->bytes, e->n_bytes);
}

static uint32_t add_nonzero(uint32_t crc, const char *name, const encoding *e)
{
    for (size_t i = 0; i < e->n_bytes; i++)
        if (e->bytes[i])
            return add_bytes(add_text(crc, name), e);
    return crc;
}

/* "name=value;", for what version 1 does not list. */
static uint32_t add_named(uint32_t crc, const bl_point *point, const bl_setting *key)
{
    const char *text = text_of(point, key);
    const encoding e = encode(point, key);
    crc = add_text(add_text(crc, key->name), "=");
    return add_text(text ? add_text(crc, text) : add_bytes(crc, &e), ";");
}

static uint32_t add_key_v1(uint32_t crc, const bl_point *point, const bl_setting *key,
                           const key_v1 *v1)
{
    encoding e = {0};
    if (v1->choices) {
        const int number = bl_parse_choice(text_of(point, key), v1->choices, NULL);
        if (number < 0)
            return add_named(crc, point, key);
        put(&e, number, 4);
    } else {
        e = encode(point, key);
    }
    return v1->rule == ALWAYS ? add_bytes(crc, &e) : add_nonzero(crc, key->name, &e);
}

static uint32_t add_cdma_v1(uint32_t crc, const bl_cdma_profile *c)
{
    const int words[] = {
        (int)c->code, c->n_chips, c->n_fingers,    c->multitone,    c->n_substreams,
        c->n_copies,  c->spacing, c->chip_samples, (int)c->shaping, 0};
    encoding e = {0};
    for (int i = 0; i < BL_COUNT(words); i++)
        put(&e, words[i], 4);
    put_double(&e, c->rolloff);
    return add_nonzero(crc, "cdma", &e);
}

/* The keys of [profile], with the waveform's defaults filled in, and the array. */
static uint32_t add_profile_v1(uint32_t crc, const bl_point *point)
{
    const bl_profile p = bl_profile_resolve(&point->profile);
    const bl_geometry *g = &point->array.geometry;
    encoding sizes = {0}, array = {0}, pilots = {0}, scheme = {0};
    put(&sizes, p.waveform, 4);
    put(&sizes, p.n_fft, 4);
    put(&sizes, p.n_prefix, 4);
    uint8_t used[BL_MAX_FFT];
    for (int k = 0; k < BL_MAX_FFT; k++)
        used[k] = p.used[k];
    put_double(&array, g->n_elements);
    put_double(&array, g->n_subarrays);
    put_double(&array, g->x[1]);
    put(&pilots, p.dense_pilots, 1);
    put(&pilots, p.differential, 1);
    put(&scheme, p.scheme, 4);
    crc = bl_crc32(add_bytes(crc, &sizes), used, sizeof used);
    crc = add_nonzero(add_nonzero(crc, "array", &array), "profile", &pilots);
    return add_nonzero(add_cdma_v1(crc, &p.cdma), "scheme", &scheme);
}

static bool is_later_key(const bl_setting *key)
{
    for (int i = 0; i < N_KEYS_V1; i++)
        if (!strcmp(keys_v1[i].name, key->name))
            return false;
    return bl_sweep_key_has_field(key);
}

/* In the order of their names, so that the table's order does not count. NULL starts and ends. */
static const bl_setting *next_later_key(const bl_setting *keys, const bl_setting *previous)
{
    const bl_setting *next = NULL;
    for (const bl_setting *key = keys; key->name; key++)
        if ((!previous || strcmp(key->name, previous->name) > 0) &&
            (!next || strcmp(key->name, next->name) < 0) && is_later_key(key))
            next = key;
    return next;
}

static bool same_value(const bl_point *a, const bl_point *b, const bl_setting *key)
{
    if (text_of(a, key))
        return !strcmp(text_of(a, key), text_of(b, key));
    const encoding x = encode(a, key), y = encode(b, key);
    return x.n_bytes == y.n_bytes && !memcmp(x.bytes, y.bytes, x.n_bytes);
}

/* A key counts at every point if any point departs from its default. */
static uint32_t add_later_key(uint32_t crc, const bl_sweep *sweep, const bl_setting *key)
{
    bl_sweep defaults;
    bl_sweep_defaults(&defaults);
    uint32_t with_key = crc;
    bool is_default = true;
    for (int i = 0; i < bl_sweep_n_points(sweep); i++) {
        bl_point point;
        bl_sweep_point(sweep, i, &point, NULL);
        is_default &= same_value(&point, &defaults.base, key);
        with_key = add_named(with_key, &point, key);
    }
    return is_default ? crc : with_key;
}

uint32_t bl_sweep_fingerprint(const bl_sweep *sweep, const bl_setting *keys)
{
    const bl_setting *found[N_KEYS_V1];
    for (int k = 0; k < N_KEYS_V1; k++)
        found[k] = bl_setting_find(keys, keys_v1[k].name);
    uint32_t crc = 0;
    for (int i = 0; i < bl_sweep_n_points(sweep); i++) {
        bl_point point;
        bl_sweep_point(sweep, i, &point, NULL);
        for (int k = 0; k < N_KEYS_V1; k++)
            crc = add_key_v1(crc, &point, found[k], &keys_v1[k]);
        crc = add_profile_v1(crc, &point);
    }
    for (const bl_setting *key = NULL; (key = next_later_key(keys, key));)
        crc = add_later_key(crc, sweep, key);
    return crc;
}
