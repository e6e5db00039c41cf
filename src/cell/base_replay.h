/*
 * A recording does not hold the grants. Working them out again goes astray wherever this processor
 * or release rounds otherwise than the live one, so in a replay the packets overrule the plan.
 */
#ifndef BEAMLOOP_CELL_BASE_REPLAY_H
#define BEAMLOOP_CELL_BASE_REPLAY_H

#include "cell/base_state.h"

/* Once every block of a frame has been searched, makes its plan and the members fit the packets. */
void bl_base_follow_recording(bl_base *base);

#endif
