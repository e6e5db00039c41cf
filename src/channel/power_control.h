/*
 * One mobile's Rayleigh paths under closed-loop power control, as Smida and others (2005) set it
 * up. In every slot the base compares the power on all paths and antennas with its target:
 *
 *   gain_db[slot + 1] = gain_db[slot] + step_db sign(1 - power[slot])
 *
 * So a command takes effect one slot later. A share of the commands is received with the wrong
 * sign.
 */
#ifndef BEAMLOOP_CHANNEL_POWER_CONTROL_H
#define BEAMLOOP_CHANNEL_POWER_CONTROL_H

#include "channel/multipath.h"

enum { BL_POWER_SLOTS_HZ = 1600 }; /* the source's */

typedef struct {
    int n_antennas, n_paths;
    double decay_db; /* from each path's mean power to the next one's */
    double doppler_hz;
    double step_db; /* 0 leaves the fading as it is */
    double command_error_share;
} bl_power_control_config;

typedef struct {
    bl_power_control_config config;
    bl_random random;
    bl_multipath fading;
    double gain_db, pending_db;
    bl_cf32
        *gains; /* [antenna][path], as received in this slot; the target is 1 for each antenna */
} bl_power_control;

/* The loop comes settled. */
void bl_power_control_init(bl_power_control *control, bl_arena *arena,
                           const bl_power_control_config *config, bl_random random);

void bl_power_control_next_slot(bl_power_control *control);

#endif
