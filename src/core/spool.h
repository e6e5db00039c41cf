/*
 * A buffer and a thread in front of an output, so that whoever writes lines to it never waits for
 * its reader. It takes a lock, so it is not for real-time threads.
 */
#ifndef BEAMLOOP_CORE_SPOOL_H
#define BEAMLOOP_CORE_SPOOL_H

#include "core/files.h"

#include <stdatomic.h>

/* Starts the output, and becomes its `spool`. While *may_drop is false, a full spool waits. */
bool bl_spool_start(bl_output *output, const atomic_bool *may_drop, bl_error *error);

/* Adds the line and a newline. Returns false if it was dropped, which no vital line is. */
bool bl_spool_put(bl_spool *spool, const char *line, bool vital);

/* All lines dropped so far. */
uint64_t bl_spool_n_dropped(bl_spool *spool);

/* Those dropped since this last gave a count, once there is room again or `now`; else 0. Only
 * vital lines get in before that. */
uint64_t bl_spool_take_gap(bl_spool *spool, bool now);

#endif
