/* Events kept whole, in bounded memory: every second one goes each time that the list is full. */
#ifndef BEAMLOOP_TOOLS_REPORT_SERIES_H
#define BEAMLOOP_TOOLS_REPORT_SERIES_H

#include <jansson.h>
#include <stdint.h>

/* All zero is a new one. */
typedef struct {
    json_t *statuses; /* brief ones, or NULL. The owner releases it */
    uint64_t n_seen;
    int n_halvings;
} report_series;

/* With a field's name, the event becomes that field of a status. With NULL it is one. */
void report_series_add(report_series *series, const char *field, json_t *event);

#endif
