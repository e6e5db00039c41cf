/* Turns a scenario's sections into its nodes and links. */
#include "air/sections.h"

#include "coding/checksum.h"
#include "core/error.h"
#include "core/text.h"

#include <beamloop/profile.h>

#include <stdio.h>
#include <string.h>

/* Thermal noise at 290 K, and a noise figure of 8 dB. */
static const double usual_noise_dbm_per_hz = -174 + 8;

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
            bl_air_store(s->keys[i], target, s->values[i], seed, NULL);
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
                            .noise_dbm = usual_noise_dbm_per_hz + bl_to_db(scenario->rate_hz),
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
        for (int i = 0; i < s->n_entries; i++) {
            if (!strcmp(s->keys[i]->name, "command")) {
                scenario->commands[scenario->n_nodes] = s->values[i];
                bl_text_copy_label(node.command, sizeof node.command, s->values[i]);
            }
        }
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
                          .crosstalk_db = NAN,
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
    if (!*link->cables && !isnan(link->crosstalk_db))
        return bl_fail(error, "crosstalk_db needs cables");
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
    const section *group = bl_air_find_section(l, name, -1);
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

bool bl_air_expand(loader *l, const char *path, bl_error *error)
{
    for (int pass = 0; pass < 2; pass++) {
        for (section *s = l->sections; s < l->sections + l->n_sections; s++) {
            const bool is_node = s->kind == NODE || s->kind == INTERFERER;
            if (pass == 0 ? is_node && !make_nodes(l->scenario, s, error)
                          : s->kind == LINK && !make_links(l, s, error))
                return bl_fail_in(error, "%s [%s %s]", path, bl_air_section_names[s->kind],
                                  s->name);
        }
    }
    return bl_air_find_section(l, "", NODE) ||
           bl_fail(error, "%s has no [node NAME] section", path);
}
