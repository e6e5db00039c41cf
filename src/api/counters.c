#include "api/counters.h"

#include "core/error.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

bool bl_counter_find(const json_t *summary, const char *name, double *value)
{
    const json_t *found = summary;
    for (const char *part = name; found; part++) {
        const size_t n = strcspn(part, ".");
        const bool is_index = n && strspn(part, "0123456789") == n;
        found = is_index ? json_array_get(found, strtoul(part, NULL, 10))
                         : json_object_getn(found, part, n);
        part += n;
        if (!*part)
            break;
    }
    if (!json_is_number(found) && !json_is_boolean(found) && !json_is_null(found))
        return bl_fail_as(KEY, NULL, "there is no counter '%s', or not yet", name);
    *value = json_is_null(found) ? NAN : json_is_true(found) ? 1 : json_number_value(found);
    return true;
}
