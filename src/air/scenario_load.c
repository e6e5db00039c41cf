/* Reads a scenario's sections, and checks each value. */
#include "air/sections.h"

#include "core/error.h"
#include "core/text.h"

#include <beamloop/profile.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FILE_VERSION = 1, MAX_SECTIONS = 1024 };

#define CHOICE(type, name, field, choices)                                        \
    {                                                                             \
        name, BL_SETTING_CHOICE, offsetof(type, field), 0, 0, choices, NULL, NULL \
    }
#define NODE_KEY(...) BL_KEY(bl_air_node, __VA_ARGS__)
#define LINK_KEY(...) BL_KEY(bl_air_link, __VA_ARGS__)

/* clang-format off */
/* NOLINTBEGIN(bugprone-macro-parentheses): `side` is a member's name */
#define CHAIN_KEYS(side, max_gain_db) \
    NODE_KEY(#side "_antennas", INT, side.n_antennas, 0, BL_MAX_ANTENNAS), \
    NODE_KEY(#side "_gain_db", NUMBER, side.gain_db, 0, max_gain_db), \
    NODE_KEY(#side "_phases_deg", NUMBERS, side.phases_deg, -360, 360), \
    NODE_KEY(#side "_delays_samples", NUMBERS, side.delays_samples, 0, BL_MAX_CHANNEL_DELAY), \
    NODE_KEY(#side "_dc_dbfs", NUMBER, side.dc_dbfs, -INFINITY, 0), \
    NODE_KEY(#side "_iq_gain_db", NUMBER, side.iq_gain_db, -6, 6), \
    NODE_KEY(#side "_iq_phase_deg", NUMBER, side.iq_phase_deg, -45, 45), \
    NODE_KEY(#side "_clip_dbfs", NUMBER, side.clip_dbfs, -60, 0)
/* NOLINTEND(bugprone-macro-parentheses) */

static const bl_setting scenario_keys[] = {
    BL_KEY(bl_air_scenario, "title", STRING, title, 0, 1024),
    BL_KEY(bl_air_scenario, "seed", COUNT, seed, 0, 0x1p53),
    BL_KEY(bl_air_scenario, "rate", NUMBER, rate_hz, 1e3, 250e6),
    BL_KEY(bl_air_scenario, "freq", NUMBER, freq_hz, 1e6, 1e11),
    BL_KEY(bl_air_scenario, "duration", NUMBER, duration_s, 1e-6, 1e5),
    BL_KEY(bl_air_scenario, "paced", FLAG, paced, 0, 0),
    {.name = "version"},
    {0},
};

static const bl_setting node_keys[] = {
    {"count", BL_SETTING_INT, 0, 1, BL_MAX_NODES, NULL, NULL, NULL},
    {"antennas", BL_SETTING_INT, 0, 1, BL_MAX_ANTENNAS, NULL, NULL, NULL},
    CHAIN_KEYS(rx, BL_AIR_MAX_RX_GAIN_DB),
    CHAIN_KEYS(tx, BL_AIR_MAX_TX_GAIN_DB),
    NODE_KEY("spacing", NUMBER, spacing_wavelengths, 0.01, 100),
    NODE_KEY("subarrays", INT, n_subarrays, 1, BL_MAX_ANTENNAS),
    NODE_KEY("distance_m", NUMBER, distance_m, -1e5, 1e5),
    NODE_KEY("speed_mps", NUMBER, speed_mps, -1000, 1000),
    NODE_KEY("ppm", NUMBER, ppm, -200, 200),
    NODE_KEY("drift_ppm_per_s", NUMBER, drift_ppm_per_s, -10, 10),
    NODE_KEY("linewidth_hz", NUMBER, linewidth_hz, 0, 1e6),
    NODE_KEY("phase_noise_deg", NUMBER, phase_noise_deg, 0, 90),
    NODE_KEY("adc_bits", INT, adc_bits, 0, 24),
    NODE_KEY("delay_samples", NUMBER, delay_samples, 0, 4000),
    NODE_KEY("noise_dbm", NUMBER, noise_dbm, -200, 0),
    NODE_KEY("outage_at_s", NUMBER, outage_at_s, 0, 1e5),
    NODE_KEY("outage_s", NUMBER, outage_s, 0, 1e5),
    NODE_KEY("wait", FLAG, wait, 0, 0),
    {.name = "command", .type = BL_SETTING_TEXT},
    {0},
};

static const bl_setting interferer_keys[] = {
    {"count", BL_SETTING_INT, 0, 1, BL_MAX_NODES, NULL, NULL, NULL},
    CHOICE(bl_air_node, "kind", kind, bl_interferer_names),
    NODE_KEY("band_share", NUMBER, band_share, 0.02, 0.98),
    NODE_KEY("sweep_samples", NUMBER, sweep_samples, 16, 1e12),
    NODE_KEY("start_s", NUMBER, start_s, 0, 1e5),
    NODE_KEY("stop_s", NUMBER, stop_s, 0, 1e5),
    NODE_KEY("freq", NUMBER, freq_hz, 1e6, 1e11),
    {0},
};

static const bl_setting link_keys[] = {
    LINK_KEY("snr_db", NUMBER, snr_db, -100, 150),
    LINK_KEY("loss_db", NUMBER, loss_db, 0, 300),
    LINK_KEY("distance_m", NUMBER, distance_m, 0, 2e5),
    LINK_KEY("direction_deg", NUMBER, direction_deg, -180, 180),
    LINK_KEY("departure_deg", NUMBER, departure_deg, -180, 180),
    LINK_KEY("paths_deg", NUMBERS, paths_deg, -180, 180),
    LINK_KEY("spread_deg", NUMBER, spread_deg, 0, BL_MAX_SPREAD_DEG),
    LINK_KEY("rician_k_db", NUMBER, rician_k_db, -60, 60),
    LINK_KEY("tau", NUMBER, tau_samples, 0, 64),
    LINK_KEY("doppler_hz", NUMBER, doppler_hz, 0, 1e6),
    CHOICE(bl_air_link, "fading", fading, bl_fading_names),
    LINK_KEY("cables", STRING, cables, 0, 200),
    LINK_KEY("crosstalk_db", NUMBER, crosstalk_db, -200, 0),
    {0},
};
/* clang-format on */

static const bl_setting *const tables[] = {scenario_keys, NULL, node_keys, interferer_keys,
                                           link_keys};

static char *without_spaces(loader *l, const char *text, size_t n)
{
    char *copy = BL_NEW(&l->scenario->arena, char, n + 1), *to = copy;
    for (size_t i = 0; copy && i < n; i++)
        if (text[i] != ' ' && text[i] != '\t')
            *to++ = text[i];
    return copy;
}

static bool open_section(loader *l, const char *heading, bl_error *error)
{
    char word[32];
    const size_t n_word = strcspn(heading, " \t");
    snprintf(word, sizeof word, "%.*s", (int)n_word, heading);
    const int kind = bl_parse_choice(word, bl_air_section_names, error);
    if (kind < 0 && (bl_names_match(word, "channel") || bl_names_match(word, "vary")))
        return bl_fail(error, "[%s] belongs in a scenario for `beamloop sweep`", word);
    if (kind < 0)
        return bl_fail_in(error, "unknown section");
    const char *name = without_spaces(l, heading + n_word, strlen(heading + n_word));
    if (!bl_arena_check(&l->scenario->arena, error))
        return false;
    if (kind == LINK && !strstr(name, "->"))
        return bl_fail(error, "write a link as [link A -> B] or [link A <-> B]");
    if ((kind == NODE || kind == INTERFERER) && !bl_air_is_name(name))
        return bl_fail(error, "a %s needs a name of up to %d letters, digits, - and _", word,
                       BL_MAX_NAME_LETTERS);
    if (bl_air_find_section(l, name, kind > PROFILE ? -1 : kind))
        return bl_fail(error, "[%s] stands twice", heading);
    if (l->n_sections == MAX_SECTIONS)
        return bl_fail(error, "more than %d sections", MAX_SECTIONS);
    l->sections[l->n_sections++] = (section){.kind = kind, .name = name};
    return true;
}

static bool add_profile_key(bl_air_scenario *scenario, const char *key, const char *value,
                            bl_error *error)
{
    bl_profile trial;
    bl_text_list *list = &scenario->profile;
    if (!bl_profile_load(&trial, "ofdm", error) || !bl_profile_set(&trial, key, value, error))
        return false;
    if (list->n_items == MAX_ENTRIES)
        return bl_fail(error, "more than %d profile keys", MAX_ENTRIES);
    list->items[list->n_items++] = bl_arena_printf(&scenario->arena, "%s=%s", key, value);
    return bl_arena_check(&scenario->arena, error);
}

static bool add_entry(loader *l, section *s, const char *name, const char *value, bl_error *error)
{
    if (s->kind == PROFILE)
        return add_profile_key(l->scenario, name, value, error);
    if (s->kind == SCENARIO && bl_names_match(name, "title")) {
        bl_text_copy_label(l->scenario->title, sizeof l->scenario->title, value);
        return true;
    }
    if (s->kind == SCENARIO)
        return bl_names_match(name, "version")
                   ? bl_check_version(value, FILE_VERSION, error)
                   : bl_settings_set(scenario_keys, l->scenario, name, value, error);
    const bl_setting *key = bl_setting_require(tables[s->kind], name, error);
    union {
        bl_air_node node;
        bl_air_link link;
    } trial;
    if (!key)
        return false;
    if (!bl_air_store(key, &trial, value, 0, error))
        return bl_fail_in(error, "%s", key->name);
    int at = 0;
    while (at < s->n_entries && s->keys[at] != key)
        at++;
    s->n_entries += at == s->n_entries;
    s->keys[at] = key;
    s->values[at] = bl_arena_printf(&l->scenario->arena, "%s", value);
    return bl_arena_check(&l->scenario->arena, error);
}

static bool on_line(void *context, const char *heading, const char *key, const char *value,
                    bl_error *error)
{
    loader *l = context;
    if (!*key)
        return open_section(l, heading, error);
    return l->n_sections ? add_entry(l, &l->sections[l->n_sections - 1], key, value, error)
                         : bl_fail(error, "'%s' stands before any section", key);
}

static bool on_override(void *context, const char *unused, const char *key, const char *value,
                        bl_error *error)
{
    (void)unused;
    loader *l = context;
    const char *dot = strrchr(key, '.');
    if (!dot)
        return add_entry(
            l, &(section){.kind = bl_setting_find(scenario_keys, key) ? SCENARIO : PROFILE}, key,
            value, error);
    const char *name = without_spaces(l, key, (size_t)(dot - key));
    if (!bl_arena_check(&l->scenario->arena, error))
        return false;
    const int kind = bl_parse_choice(name, bl_air_section_names, NULL);
    section *s = kind == SCENARIO || kind == PROFILE ? &(section){.kind = kind}
                                                     : bl_air_find_section(l, name, -1);
    return s ? add_entry(l, s, dot + 1, value, error)
             : bl_fail(error, "the scenario has no node or link '%s'%s", name,
                       strstr(name, "->") ? ". Name a link as its heading does: A->B, or A<->B for "
                                            "one that goes both ways"
                                          : "");
}

bool bl_air_scenario_load(bl_air_scenario *scenario, const char *path,
                          const bl_text_list *overrides, bl_error *error)
{
    *scenario = (bl_air_scenario){.seed = 1, .rate_hz = 10e6, .freq_hz = 2.45e9};
    scenario->nodes = BL_NEW(&scenario->arena, bl_air_node, BL_MAX_NODES);
    scenario->links = BL_NEW(&scenario->arena, bl_air_link, BL_MAX_LINKS);
    loader l = {.scenario = scenario, .sections = BL_NEW(&scenario->arena, section, MAX_SECTIONS)};
    return bl_arena_check(&scenario->arena, error) && bl_ini_read(path, on_line, &l, error) &&
           (!overrides || bl_apply_overrides(overrides, on_override, &l, error)) &&
           bl_air_expand(&l, path, error);
}
