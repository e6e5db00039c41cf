#include "air/scenario.h"

#include "core/text.h"

#include <string.h>

bool bl_air_is_name(const char *name)
{
    const size_t n =
        strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-");
    return n > 0 && n <= BL_MAX_NAME_LETTERS && !name[n];
}

bl_clusters_config bl_air_link_clusters(const bl_air_link *link)
{
    bl_clusters_config c = {.arrivals.count = link->paths_deg.count,
                            .spread_deg = link->spread_deg};
    memcpy(c.arrivals.degrees, link->paths_deg.values, sizeof c.arrivals.degrees);
    return c;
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
