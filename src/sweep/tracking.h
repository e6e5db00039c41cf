/*
 * The blind tracker's loop in its source's model: BPSK on all of 8 subcarriers, white noise, no
 * channel, and a phase that restarts at every symbol, so that the loop holds the offset itself.
 */
#ifndef BL_SWEEP_TRACKING_H
#define BL_SWEEP_TRACKING_H

#include "core/random.h"
#include "sweep/scenario.h"
#include "sweep/tally.h"
#include "sync/blind.h"

/* What turns a symbol's mean square into an error: the receiver's rule, the source's, or none. */
enum { BL_RULE_ANGLE, BL_RULE_PRINTED, BL_RULE_NONE };

extern const char *const bl_tracker_rule_names[];

/* For any measure: it also refuses the tracker's keys where they would do nothing. */
bool bl_tracking_prepare(bl_blind *blind, bl_arena *arena, const bl_point *point, bl_error *error);

/* Starts from no correction, and adds the learning curve's area and what follows once it settled.
 */
void bl_tracking_run(bl_blind *blind, const bl_point *point, bl_random *random, bl_tally *tally);

#endif
