/* The rest of a CDMA uplink: users 1 and up, each with its own packet, channel, offsets and start.
 */
#ifndef BEAMLOOP_SWEEP_OTHER_USERS_H
#define BEAMLOOP_SWEEP_OTHER_USERS_H

#include "core/random.h"
#include "sweep/scenario.h"

typedef struct {
    const bl_point *point;
    size_t n_samples, n_run_out; /* of each sum, and of the silence that empties a channel */
    bl_cf32 *sums[BL_MAX_ANTENNAS], *one[BL_MAX_ANTENNAS];
    uint8_t *data;
} bl_other_users;

/* point must outlive it. */
void bl_other_users_init(bl_other_users *others, bl_arena *arena, const bl_point *point,
                         size_t n_frame_samples);

/* Draws frames like user 0's packet, through channels like user 0's. It overwrites tx's frame. */
bool bl_other_users_draw(bl_other_users *others, bl_tx *tx, const bl_packet *like,
                         const bl_channel_config *channel, bl_random *random, bl_error *error);

/* Adds their sum to a block that begins `first` samples after the earliest possible start. */
void bl_other_users_add(const bl_other_users *others, int64_t first, bl_cf32 *const *antennas,
                        size_t n_samples);

/* How late one user starts: a whole number of samples, up to the jitter. */
size_t bl_draw_start(const bl_point *point, bl_random *random);

#endif
