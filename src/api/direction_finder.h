/* What bl_doa_open makes. The program looks inside only to attach its monitor. */
#ifndef BEAMLOOP_API_DIRECTION_FINDER_H
#define BEAMLOOP_API_DIRECTION_FINDER_H

#include "api/listener.h"

#include "array/doa_tracker.h"

#include <beamloop/doa.h>

struct bl_doa {
    bl_arena arena;
    bl_options options;
    bl_listener listener;
    bl_doa_tracker tracker;
    uint64_t first_sample; /* of the interval */
    void (*on_bearing)(void *context, const bl_doa_bearing *bearing);
    void *context;
    /* Gets the observer's context, and the covariance of the whole band. May be NULL. */
    void (*see_scene)(void *context, const bl_cf64 *covariance);
    bool has_run;
    int n_signals; /* of the whole run */
    char *summary;
};

#endif
