#include "sweep/overrides.h"

#include "coding/codes.h"
#include "core/error.h"
#include "core/numeric.h"
#include "core/text.h"

#include <stdio.h>
#include <string.h>

enum { MAX_KEYS = 256, NAMES_BYTES = 512 };

typedef struct {
    bl_sweep *sweep;
    bool given[MAX_KEYS]; /* by row of bl_sweep_keys */
} overrides;

typedef struct {
    int axis, key; /* -1 if it does not vary */
} place;

static place place_of(const bl_sweep *sweep, const char *name)
{
    for (int a = 0; a < sweep->n_axes; a++)
        for (int k = 0; k < sweep->axes[a].n_keys; k++)
            if (bl_names_match(sweep->axes[a].keys[k], name))
                return (place){a, k};
    return (place){-1, -1};
}

static bool is_given(const overrides *o, const char *name)
{
    return o->given[bl_setting_find(bl_sweep_keys, name) - bl_sweep_keys];
}

/* Steps that differed only in this key become one. */
static void remove_column(bl_axis *axis, int key)
{
    const int n_left = axis->n_keys - 1;
    int n_kept = 0;
    for (int step = 0; step < axis->n_steps; step++) {
        char row[BL_MAX_AXIS_KEYS][BL_VALUE_BYTES] = {0};
        for (int k = 0; k < n_left; k++)
            snprintf(row[k], BL_VALUE_BYTES, "%s",
                     axis->values[step * axis->n_keys + k + (k >= key)]);
        bool is_new = true;
        for (int i = 0; i < n_kept && is_new; i++)
            is_new = memcmp(axis->values + i * n_left, row, n_left * sizeof *row) != 0;
        if (is_new)
            memcpy(axis->values + n_kept++ * n_left, row, n_left * sizeof *row);
    }
    memmove(axis->keys + key, axis->keys + key + 1, (n_left - key) * sizeof *axis->keys);
    axis->n_keys = n_left;
    axis->n_steps = n_kept;
}

/* Returns the index of the axis if that went too, else BL_MAX_AXES. */
static int stop_varying(bl_sweep *sweep, const char *name)
{
    const place at = place_of(sweep, name);
    if (at.axis < 0)
        return BL_MAX_AXES;
    bl_axis *axis = &sweep->axes[at.axis];
    if (axis->n_keys > 1) {
        remove_column(axis, at.key);
        return BL_MAX_AXES;
    }
    memmove(axis, axis + 1, (--sweep->n_axes - at.axis) * sizeof *axis);
    sweep->axes[sweep->n_axes] = (bl_axis){0};
    return at.axis;
}

/* The new axis stands where the first one that it replaces did, or else last. */
static bool replace_axes(bl_sweep *sweep, const char *names, const char *steps, bl_error *error)
{
    char copy[NAMES_BYTES], *rest = copy;
    snprintf(copy, sizeof copy, "%s", names);
    int index = BL_MAX_AXES;
    for (const char *name; (name = bl_text_next(&rest, " \t,"));) {
        const int freed = stop_varying(sweep, name);
        index = BL_MIN(index, freed);
    }
    if (!bl_sweep_set(sweep, "vary", names, steps, error))
        return false;
    const bl_axis added = sweep->axes[sweep->n_axes - 1];
    for (int a = sweep->n_axes - 1; a > index; a--) {
        sweep->axes[a] = sweep->axes[a - 1];
        sweep->axes[a - 1] = added;
    }
    return true;
}

static bool names_fec(const char *steps)
{
    char first[BL_VALUE_BYTES];
    snprintf(first, sizeof first, "%.*s", (int)strcspn(steps, " ,"), steps);
    return bl_parse_choice(first, bl_fec_names, NULL) >= 0;
}

/* Two keys are called `code`, and setting one must leave the other's axis alone. */
static bool varies(const bl_sweep *sweep, const char *name, const char *value)
{
    const place at = place_of(sweep, name);
    return at.axis >= 0 && (!bl_names_match(name, "code") ||
                            names_fec(value) == names_fec(sweep->axes[at.axis].values[at.key]));
}

static bool apply(void *context, const char *section, const char *key, const char *value,
                  bl_error *error)
{
    overrides *o = context;
    const char *dot = strchr(key, '.'), *names = dot ? dot + 1 : key;
    char prefix[64], copy[NAMES_BYTES], *rest = copy;
    snprintf(prefix, sizeof prefix, "%.*s", dot ? (int)(dot - key) : 0, key);
    snprintf(copy, sizeof copy, "%s", names);
    for (const char *name; (name = bl_text_next(&rest, " \t,"));) {
        const bl_setting *row = bl_setting_find(bl_sweep_keys, name);
        if (row)
            o->given[row - bl_sweep_keys] = true;
    }
    if (*names && (bl_names_match(prefix, "vary") || varies(o->sweep, names, value)))
        return replace_axes(o->sweep, names, value, error);
    return bl_sweep_set(o->sweep, section, key, value, error);
}

static bool has_interferers(const bl_point *p)
{
    return p->channel.n_interferers > 0;
}

static bool has_other_users(const bl_point *p)
{
    return p->n_other_users > 0;
}

static bool has_array(const bl_point *p)
{
    return p->array.geometry.n_elements > 0;
}

/* Keys that mean nothing once another is off. */
static const struct {
    const char *key;
    bool (*is_on)(const bl_point *point);
    const char *dependents[7];
} switches[] = {
    {"interferers",
     has_interferers,
     {"sir_db", "interferer", "band_share", "sweep_samples", "mid_frame", "interferer_paths_deg"}},
    {"other_users", has_other_users, {"others_db", "others_cfo_spread"}},
    {"array", has_array, {"paths_deg", "interferer_paths_deg", "spread_deg"}},
};

static bool is_ever(const bl_sweep *sweep, bool (*is_on)(const bl_point *point))
{
    bl_point point;
    for (int i = 0; i < bl_sweep_n_points(sweep); i++)
        if (!bl_sweep_point(sweep, i, &point, NULL) || is_on(&point))
            return true;
    return false;
}

static void restore_default(bl_sweep *sweep, const char *name)
{
    const bl_setting *key = bl_setting_find(bl_sweep_keys, name);
    const size_t size = key->type == BL_SETTING_NUMBERS  ? sizeof(bl_numbers)
                        : key->type == BL_SETTING_NUMBER ? sizeof(double)
                        : key->type == BL_SETTING_FLAG   ? sizeof(bool)
                                                         : sizeof(int);
    bl_sweep defaults;
    bl_sweep_defaults(&defaults);
    memcpy((char *)&sweep->base + key->offset, (char *)&defaults.base + key->offset, size);
    stop_varying(sweep, name);
}

/* `array` sets `antennas`, so the one that is given must not lose to the other's axis. */
static bool settle_antennas(const overrides *o, bl_error *error)
{
    const bool array = is_given(o, "array"), antennas = is_given(o, "antennas");
    if (array && !antennas && is_ever(o->sweep, has_array))
        stop_varying(o->sweep, "antennas");
    return !antennas || place_of(o->sweep, "array").axis <= place_of(o->sweep, "antennas").axis ||
           bl_fail(error, "{{set}}: array varies, and it decides antennas: set array instead");
}

bool bl_sweep_override(bl_sweep *sweep, const bl_text_list *settings, bl_error *error)
{
    overrides o = {.sweep = sweep};
    if (!bl_apply_overrides(settings, apply, &o, error))
        return false;
    for (int i = 0; i < BL_COUNT(switches); i++) {
        if (!is_given(&o, switches[i].key) || is_ever(sweep, switches[i].is_on))
            continue;
        for (const char *const *name = switches[i].dependents; *name; name++)
            if (!is_given(&o, *name))
                restore_default(sweep, *name);
    }
    return settle_antennas(&o, error);
}
