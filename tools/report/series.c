#include "report/series.h"

#include "output/status.h"

enum { MAX_KEPT = 256 };

void report_series_add(report_series *s, const char *field, json_t *event)
{
    if (s->n_seen++ % ((uint64_t)1 << s->n_halvings))
        return;
    if (!s->statuses)
        s->statuses = json_array();
    if (json_array_size(s->statuses) == MAX_KEPT) {
        for (size_t i = 1; i <= MAX_KEPT / 2; i++)
            json_array_remove(s->statuses, i);
        s->n_halvings++;
    }
    json_t *status =
        field ? json_pack("{s:O*, s:O}", "time_s", json_object_get(event, "time_s"), field, event)
              : json_incref(event);
    json_array_append_new(s->statuses, bl_status_brief(status));
    json_decref(status);
}
