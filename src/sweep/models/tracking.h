/*
 * The blind tracker's loop in its source's model: BPSK on all of 8 subcarriers, white noise, no
 * channel, and a phase that restarts at every symbol, so that the loop holds the offset itself.
 */
#ifndef BEAMLOOP_SWEEP_MODELS_TRACKING_H
#define BEAMLOOP_SWEEP_MODELS_TRACKING_H

/* What turns a symbol's mean square into an error: the receiver's rule, the source's, or none. */
enum { BL_RULE_ANGLE, BL_RULE_PRINTED, BL_RULE_NONE };

extern const char *const bl_tracker_rule_names[];

#endif
