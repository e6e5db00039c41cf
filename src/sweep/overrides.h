/* What --set does to a sweep's scenario. */
#ifndef BEAMLOOP_SWEEP_OVERRIDES_H
#define BEAMLOOP_SWEEP_OVERRIDES_H

#include "sweep/scenario.h"

/*
 * Each setting is KEY=VALUE or SECTION.KEY=VALUE. It wins over the scenario's axes, and one that
 * switches something off takes along the scenario's keys that describe that thing.
 */
bool bl_sweep_override(bl_sweep *sweep, const bl_text_list *settings, bl_error *error);

#endif
