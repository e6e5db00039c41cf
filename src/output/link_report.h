/* A link's report, as the fields of an event or a status, and as a line of text. */
#ifndef BEAMLOOP_OUTPUT_LINK_REPORT_H
#define BEAMLOOP_OUTPUT_LINK_REPORT_H

#include "link/station.h"
#include "output/events.h"

/* Of one direction, over so many seconds. */
json_t *bl_link_way_fields(const bl_link_way *way, double span_s);

json_t *bl_link_report_fields(const bl_link_event *report);

/* Appends to the text. */
void bl_link_report_describe(const bl_link_event *report, char *text, size_t size);

#endif
