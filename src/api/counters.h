/* Counters by name: the numbers in a summary event. */
#ifndef BEAMLOOP_API_COUNTERS_H
#define BEAMLOOP_API_COUNTERS_H

#include <beamloop/types.h>

#include <jansson.h>

/* `name` is a field, or a path of fields and indices joined by dots. */
bool bl_counter_find(const json_t *summary, const char *name, double *value);

#endif
