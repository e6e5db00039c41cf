/*
 * Where the users of a downlink model stand, and which codes they get, after B. Hu, "Multicarrier
 * DS-CDMA Communication Systems Using Smart Antennas" (2006). Bearings are uniform in angle or in
 * sine. User k has time code k mod the number of codes, unless grouping gives each code to users
 * whose beams overlap little.
 */
#ifndef BEAMLOOP_SWEEP_MODELS_MOBILES_H
#define BEAMLOOP_SWEEP_MODELS_MOBILES_H

#include "multiuser/grouping.h"
#include "multiuser/spreading.h"
#include "sweep/measure.h"

typedef struct {
    const bl_point *point;
    bl_spreading spreading;
    int n_users, n_time_codes;
    double degrees[BL_MAX_GROUPED];
    int codes[BL_MAX_GROUPED]; /* as spreading.h numbers its users */
    double threshold;          /* the overlap that grouping had to allow; NaN without it */
} bl_mobiles;

/* Refuses what the model does not have. */
bool bl_mobiles_init(bl_mobiles *mobiles, bl_arena *arena, const bl_point *point, bl_error *error);

void bl_mobiles_draw(bl_mobiles *mobiles, bl_random *random);

/* Writes the listener, then the others on its time code: up to BL_MAX_COPIES. Returns the count. */
int bl_mobiles_sharers(const bl_mobiles *mobiles, int listener, int *users);

#endif
