/*
 * A section is kept as text first, because one may stand for many nodes or links, and each of them
 * draws its own value from a range such as -10..10.
 */
#ifndef BEAMLOOP_AIR_SECTIONS_H
#define BEAMLOOP_AIR_SECTIONS_H

#include "air/scenario.h"

enum { MAX_ENTRIES = 48 };

typedef enum { SCENARIO, PROFILE, NODE, INTERFERER, LINK } section_kind;
extern const char *const bl_air_section_names[];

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

/* The first of a kind; with a kind of -1, the node, interferer or link of that name. */
section *bl_air_find_section(loader *l, const char *name, int kind);

/* Draws the values of a range; anything else is stored as it is. */
bool bl_air_store(const bl_setting *key, void *target, const char *text, uint64_t seed,
                  bl_error *error);

/* Makes the scenario's nodes and links from the sections. */
bool bl_air_expand(loader *l, const char *path, bl_error *error);

#endif
