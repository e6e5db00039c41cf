/*
 * A section is kept as text first, because one may stand for many nodes or links, and each of them
 * draws its own value from a range such as -10..10.
 */
#include "air/scenario.h"

#include "coding/checksum.h"
#include "core/error.h"
#include "core/text.h"

#include <beamloop/profile.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FILE_VERSION = 1, MAX_SECTIONS = 1024, MAX_ENTRIES = 48 };

typedef enum { SCENARIO, PROFILE, NODE, INTERFERER, LINK } section_kind;
static const char *const kind_names[] = {"scenario", "profile", "node", "interferer", "link", NULL};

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
    BL_KEY(bl_air_scenario, "title", STRING, title, 0, 200),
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
    NODE_KEY("delay_samples", NUMBER, delay_samples, 0, 4000),
    NODE_KEY("noise_dbm", NUMBER, noise_dbm, -200, 0),
    NODE_KEY("outage_at_s", NUMBER, outage_at_s, 0, 1e5),
    NODE_KEY("outage_s", NUMBER, outage_s, 0, 1e5),
    NODE_KEY("wait", FLAG, wait, 0, 0),
    NODE_KEY("command", STRING, command, 0, 200),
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
    {0},
};
/* clang-format on */

static const bl_setting *const tables[] = {scenario_keys, NULL, node_keys, interferer_keys,
                                           link_keys};

typedef struct {
    section_kind kind;
    const char *name; /* without the kind, and for a link without spaces */
    const bl_setting *keys[MAX_ENTRIES];
    const char *values[MAX_ENTRIES];
    int n_entries;
    int first_node, n_nodes;
} section;

typedef struct {
    bl_air_scenario *scenario;
    section *sections;
    int n_sections;
} loader;

/* Draws the values of a range; anything else is stored as it is. */
static bool store(const bl_setting *key, void *target, const char *text, uint64_t seed,
                  bl_error *error)
{
    const bool is_list = key->type == BL_SETTING_NUMBERS;
    const char *dots = is_list || key->type == BL_SETTING_NUMBER ? strstr(text, "..") : NULL;
    if (!dots)
        return (!is_list || bl_check_commas(text, error)) &&
               bl_setting_store(key, target, text, error);
    const bl_setting end = {.type = BL_SETTING_NUMBER, .min = key->min, .max = key->max};
    char copy[256];
    double low = 0, high = 0;
    snprintf(copy, sizeof copy, "%.*s", (int)(dots - text), text);
    if (!bl_setting_store(&end, &low, bl_text_trim(copy), error) ||
        !bl_setting_store(&end, &high, dots + 2 + strspn(dots + 2, " "), error))
        return false;
    if (!isfinite(low - high))
        return bl_fail(error, "a range must be finite");
    bl_random random = bl_random_stream(seed, key->offset);
    /* Every other list has a value for each antenna. */
    bl_numbers drawn = {.count = strcmp(key->name, "paths_deg") ? BL_MAX_ANTENNAS : 1};
    for (int i = 0; i < drawn.count; i++)
        drawn.values[i] = bl_random_uniform(&random, low, high);
    memcpy((char *)target + key->offset, is_list ? (void *)&drawn : drawn.values,
           bl_setting_bytes(key));
    return true;
}

bool bl_air_is_name(const char *name)
{
    const size_t n =
        strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-");
    return n > 0 && n <= BL_MAX_NAME_LETTERS && !name[n];
}

static section *find_section(loader *l, const char *name, int kind)
{
    for (section *s = l->sections; s < l->sections + l->n_sections; s++)
        if (kind < 0 ? s->kind > PROFILE && bl_names_match(s->name, name) : (int)s->kind == kind)
            return s;
    return NULL;
}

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
    const int kind = bl_parse_choice(word, kind_names, error);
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
    if (find_section(l, name, kind > PROFILE ? -1 : kind))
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
    if (!store(key, &trial, value, 0, error))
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
    const int kind = bl_parse_choice(name, kind_names, NULL);
    section *s =
        kind == SCENARIO || kind == PROFILE ? &(section){.kind = kind} : find_section(l, name, -1);
    return s ? add_entry(l, s, dot + 1, value, error)
             : bl_fail(error, "the scenario has no node or link '%s'", name);
}

/* The keys that have no field of their own: count and antennas. */
static int whole_number(const section *s, const char *name, int otherwise)
{
    for (int i = 0; i < s->n_entries; i++)
        if (!strcmp(s->keys[i]->name, name))
            bl_setting_store(s->keys[i], &otherwise, s->values[i], NULL);
    return otherwise;
}

static void apply(const section *s, void *target, uint64_t seed)
{
    for (int i = 0; i < s->n_entries; i++)
        if (s->keys[i]->offset)
            store(s->keys[i], target, s->values[i], seed, NULL);
}

/* By name, so that adding a node or a link leaves the others' draws as they were. */
static uint64_t seed_for(uint64_t seed, const char *name)
{
    return bl_random_stream(seed, bl_crc32(0, (const uint8_t *)name, strlen(name))).state;
}

static bool check_chain(const bl_air_chain *chain, int n_subarrays, bl_error *error)
{
    if (chain->n_antennas > 1 && chain->n_antennas % n_subarrays)
        return bl_fail(error, "%d antennas do not make %d equal subarrays", chain->n_antennas,
                       n_subarrays);
    const bl_numbers *lists[] = {&chain->phases_deg, &chain->delays_samples};
    for (int i = 0; i < 2; i++)
        if (lists[i]->count > 1 && lists[i]->count < chain->n_antennas)
            return bl_fail(error, "a list has %d values for %d antennas", lists[i]->count,
                           chain->n_antennas);
    return true;
}

static bool make_nodes(bl_air_scenario *scenario, section *s, bl_error *error)
{
    const int count = whole_number(s, "count", 0), n_antennas = whole_number(s, "antennas", 1);
    const bl_air_chain chain = {.n_antennas = n_antennas, .dc_dbfs = -INFINITY};
    s->first_node = scenario->n_nodes;
    for (s->n_nodes = 0; s->n_nodes < BL_MAX(count, 1); s->n_nodes++) {
        bl_air_node node = {.rx = chain,
                            .tx = chain,
                            .spacing_wavelengths = 0.5,
                            .n_subarrays = 1,
                            .noise_dbm = -166 + bl_to_db(scenario->rate_hz),
                            .wait = true,
                            .is_interferer = s->kind == INTERFERER,
                            .band_share = 0.25,
                            .sweep_samples = 10000,
                            .stop_s = INFINITY};
        node.rx.gain_db = 30;
        node.rx.n_antennas *= !node.is_interferer;
        snprintf(node.name, sizeof node.name, count ? "%s%d" : "%s", s->name, s->n_nodes);
        node.seed = seed_for(scenario->seed, node.name);
        apply(s, &node, node.seed);
        if (scenario->n_nodes == BL_MAX_NODES)
            return bl_fail(error, "more than %d nodes", BL_MAX_NODES);
        if (bl_air_find_node(scenario, node.name) >= 0)
            return bl_fail(error, "there is another node called %s", node.name);
        if (!check_chain(&node.rx, node.n_subarrays, error) ||
            !check_chain(&node.tx, node.n_subarrays, error))
            return false;
        scenario->nodes[scenario->n_nodes++] = node;
    }
    return true;
}

static bool wire(bl_air_link *link, int n_outputs, int n_inputs, bl_error *error)
{
    char copy[sizeof link->cables], *rest = copy;
    memcpy(copy, link->cables, sizeof copy);
    for (char *cable;
         *copy && !bl_names_match(link->cables, "none") && (cable = bl_text_next(&rest, ","));) {
        const bl_setting output_rule = {.type = BL_SETTING_INT, .max = n_outputs - 1};
        const bl_setting input_rule = {.type = BL_SETTING_INT, .max = n_inputs - 1};
        int output = 0, input = 0;
        if (!bl_setting_store(&output_rule, &output, bl_text_next(&cable, ">"), error) ||
            !bl_setting_store(&input_rule, &input, cable ? bl_text_trim(cable) : "", error))
            return bl_fail_in(error, "cables are written OUTPUT>INPUT, as in 0>0, 1>1");
        link->wired[output] |= 1u << input;
    }
    return true;
}

bl_clusters_config bl_air_link_clusters(const bl_air_link *link)
{
    bl_clusters_config c = {.arrivals.count = link->paths_deg.count,
                            .spread_deg = link->spread_deg};
    memcpy(c.arrivals.degrees, link->paths_deg.values, sizeof c.arrivals.degrees);
    return c;
}

static bool make_link(bl_air_scenario *scenario, const section *s, int from, int to,
                      bl_error *error)
{
    const bl_air_node *a = &scenario->nodes[from], *b = &scenario->nodes[to];
    if (scenario->n_links == BL_MAX_LINKS)
        return bl_fail(error, "more than %d links", BL_MAX_LINKS);
    if (!a->tx.n_antennas || !b->rx.n_antennas)
        return bl_fail(error, "%s cannot transmit, or %s cannot receive", a->name, b->name);
    bl_air_link *link = &scenario->links[scenario->n_links++];
    *link = (bl_air_link){.from = from,
                          .to = to,
                          .seed = seed_for(a->seed + 3 * b->seed, s->name),
                          .snr_db = NAN,
                          .loss_db = NAN,
                          .distance_m = NAN,
                          .direction_deg = NAN,
                          .departure_deg = NAN,
                          .rician_k_db = NAN,
                          .fading = BL_FADING_AUTO};
    /* Both directions of a pair draw the same values, and then fade on their own. */
    apply(s, link, seed_for(a->seed ^ b->seed, s->name));
    if (isnan(link->snr_db) == isnan(link->loss_db))
        return bl_fail(error, "give either snr_db or loss_db");
    if (isnan(link->loss_db))
        link->loss_db =
            BL_TX_LEVEL_DBFS + BL_AIR_TX_DBM_AT_0_DB + a->tx.gain_db - b->noise_dbm - link->snr_db;
    const bool fades = link->tau_samples > 0 || link->doppler_hz > 0 || !isnan(link->rician_k_db) ||
                       link->paths_deg.count;
    if (link->fading == BL_FADING_AUTO)
        link->fading = fades ? BL_FADING_SCALED : BL_FADING_NONE;
    if (link->spread_deg > 0 && !link->paths_deg.count)
        return bl_fail(error, "spread_deg needs paths_deg");
    if (link->paths_deg.count && link->fading == BL_FADING_NONE)
        return bl_fail(error, "paths_deg are the fading paths; without fading, give direction_deg");
    if (*link->cables && (link->fading != BL_FADING_NONE || !isnan(link->direction_deg)))
        return bl_fail(error, "cables neither fade nor have a direction");
    if (link->fading != BL_FADING_NONE && isnan(link->rician_k_db) &&
        !(isnan(link->direction_deg) && isnan(link->departure_deg)))
        return bl_fail(error, "a direction is that of the direct path, so a fading link needs "
                              "rician_k_db; paths_deg aims the fading paths");
    const bl_multipath_config multipath = {.fading = link->fading,
                                           .tau_samples = link->tau_samples,
                                           .doppler_cycles = link->doppler_hz / scenario->rate_hz,
                                           .clusters = bl_air_link_clusters(link)};
    return bl_multipath_check(&multipath, error) &&
           wire(link, a->tx.n_antennas, b->rx.n_antennas, error);
}

/* A name stands for one node, or for all of a section with a count. */
static bool find_ends(loader *l, const char *name, int *first, int *count, bl_error *error)
{
    const section *group = find_section(l, name, -1);
    *first = group ? group->first_node : bl_air_find_node(l->scenario, name);
    *count = group ? group->n_nodes : 1;
    return (*first >= 0 && *count > 0) || bl_fail(error, "there is no node '%s'", name);
}

static bool make_links(loader *l, const section *s, bl_error *error)
{
    char ends[256];
    snprintf(ends, sizeof ends, "%.*s", (int)strcspn(s->name, "("), s->name);
    char *arrow = strstr(ends, "->");
    if (!arrow)
        return bl_fail(error, "a label in brackets goes after both ends");
    const bool both_ways = arrow > ends && arrow[-1] == '<';
    arrow[both_ways ? -1 : 0] = '\0';
    int from = 0, n_from = 0, to = 0, n_to = 0;
    if (!find_ends(l, ends, &from, &n_from, error) || !find_ends(l, arrow + 2, &to, &n_to, error))
        return false;
    for (int a = from; a < from + n_from; a++) {
        for (int b = to; b < to + n_to; b++) {
            if (!make_link(l->scenario, s, a, b, error) ||
                (both_ways && from != to && !make_link(l->scenario, s, b, a, error)))
                return false;
        }
    }
    return true;
}

static bool expand(loader *l, const char *path, bl_error *error)
{
    for (int pass = 0; pass < 2; pass++) {
        for (section *s = l->sections; s < l->sections + l->n_sections; s++) {
            const bool is_node = s->kind == NODE || s->kind == INTERFERER;
            if (pass == 0 ? is_node && !make_nodes(l->scenario, s, error)
                          : s->kind == LINK && !make_links(l, s, error))
                return bl_fail_in(error, "%s [%s %s]", path, kind_names[s->kind], s->name);
        }
    }
    return find_section(l, "", NODE) || bl_fail(error, "%s has no [node NAME] section", path);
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
           expand(&l, path, error);
}

void bl_air_scenario_free(bl_air_scenario *scenario)
{
    bl_arena_free(&scenario->arena);
}

int bl_air_find_node(const bl_air_scenario *scenario, const char *name)
{
    for (int i = 0; i < scenario->n_nodes; i++)
        if (bl_names_match(scenario->nodes[i].name, name))
            return i;
    return -1;
}
