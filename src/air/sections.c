#include "air/sections.h"

#include "core/error.h"
#include "core/text.h"

#include <stdio.h>
#include <string.h>

const char *const bl_air_section_names[] = {"scenario",   "profile", "node",
                                            "interferer", "link",    NULL};

bool bl_air_store(const bl_setting *key, void *target, const char *text, uint64_t seed,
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

section *bl_air_find_section(loader *l, const char *name, int kind)
{
    for (section *s = l->sections; s < l->sections + l->n_sections; s++)
        if (kind < 0 ? s->kind > PROFILE && bl_names_match(s->name, name) : (int)s->kind == kind)
            return s;
    return NULL;
}
