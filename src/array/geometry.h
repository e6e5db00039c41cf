/* Where an array's elements stand. */
#ifndef BEAMLOOP_ARRAY_GEOMETRY_H
#define BEAMLOOP_ARRAY_GEOMETRY_H

#include <beamloop/array.h>

bool bl_geometry_is_file(const char *text);

/* For what a caller filled in itself: these refuse NaN, infinities and absurd magnitudes. */
bool bl_geometry_check(const bl_geometry *geometry, bl_error *error);
bool bl_chains_check(const bl_chains *chains, int n_channels, bl_error *error);

bool bl_geometry_check_channels(const bl_geometry *geometry, int n_channels, bl_error *error);

/* One subarray's response to a wave from so many degrees off broadside. */
void bl_geometry_steer(const bl_geometry *geometry, double degrees, double _Complex *response);

/* A line cannot tell front from back, so it sees to 90 degrees; other shapes see to 180. */
static inline double bl_geometry_reach_deg(const bl_geometry *geometry)
{
    return geometry->is_line ? 90 : 180;
}

/* Another bearing that the array cannot tell from this one, or NaN. */
double bl_geometry_alias_deg(const bl_geometry *geometry, double degrees);

extern const char *const bl_adaptation_names[], *const bl_diversity_names[];

#endif
