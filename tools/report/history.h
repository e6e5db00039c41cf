/* A node's frames and bearings over time, in bounded memory: bins widen as the run grows. */
#ifndef BEAMLOOP_TOOLS_REPORT_HISTORY_H
#define BEAMLOOP_TOOLS_REPORT_HISTORY_H

#include <jansson.h>

typedef struct report_history report_history;

/* NULL if out of memory. free() releases it. */
report_history *report_history_create(void);

/* Events may come in any order. time_s is finite, and not negative. */
void report_history_add_frame(report_history *history, double time_s, const json_t *frame);
void report_history_add_bearing(report_history *history, double time_s, const json_t *bearing);

/* A new array of what tools/monitor/page/types.d.ts calls a Moment. */
json_t *report_history_json(const report_history *history);

/* The same with bits_per_s, in equal windows up to end_s, so that an outage shows as zero. */
json_t *report_history_windows(const report_history *history, double end_s);

#endif
