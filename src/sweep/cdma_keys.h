/* Which CDMA keys go with which measure. One that a measure would ignore is refused. */
#ifndef BEAMLOOP_SWEEP_CDMA_KEYS_H
#define BEAMLOOP_SWEEP_CDMA_KEYS_H

#include "sweep/scenario.h"

/* It also fills in `users`, for the measures that stand on a model. The profile must be good. */
bool bl_cdma_keys_settle(bl_point *point, bl_error *error);

#endif
