/* One point's trials. A trial's outcome depends only on the point and the trial's number. */
#ifndef BEAMLOOP_SWEEP_TRIAL_H
#define BEAMLOOP_SWEEP_TRIAL_H

#include "sweep/scenario.h"
#include "sweep/tally.h"

typedef struct bl_trials bl_trials;

/* Fails if the point is impossible. */
bl_trials *bl_trials_create(const bl_point *point, bl_error *error);
void bl_trials_destroy(bl_trials *trials);

bool bl_trials_run(bl_trials *trials, int first, int count, bl_tally *tally, bl_error *error);

/* What the measurement is given by the simulator, for the sweep's output. */
const char *bl_measure_knowledge(bl_measure measure);

/*
 * Runs a point until it has max_errors, or max_trials, or for a mean its tolerance. The result
 * does not depend on n_threads. on_progress gets the share done, and returns false to give up,
 * which leaves the tally empty.
 */
bool bl_point_run(const bl_point *point, int n_threads, bl_tally *tally,
                  bool (*on_progress)(void *context, double share), void *context, bl_error *error);

#endif
