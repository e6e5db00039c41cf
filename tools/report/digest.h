/* What a report keeps of an events file. */
#ifndef BEAMLOOP_TOOLS_REPORT_DIGEST_H
#define BEAMLOOP_TOOLS_REPORT_DIGEST_H

#include "core/error.h"

#include <jansson.h>

/* A new object, which tools/monitor/page/types.d.ts calls a RunReport. NULL, with the error set, if
 * bad. */
json_t *report_digest(const char *events_path, bl_error *error);

#endif
