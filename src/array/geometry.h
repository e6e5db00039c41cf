/*
 * Where an array's elements stand, and its steering vector. For an element at (x, y) wavelengths
 * and a plane wave from theta off broadside:
 *
 *   a(theta) = exp(2 pi j (x sin(theta) + y cos(theta)))
 */
#ifndef BEAMLOOP_ARRAY_GEOMETRY_H
#define BEAMLOOP_ARRAY_GEOMETRY_H

#include <beamloop/array.h>

bool bl_geometry_is_file(const char *text);

/* For what a caller filled in itself: these refuse NaN, infinities and absurd magnitudes. */
bool bl_geometry_check(const bl_geometry *geometry, bl_error *error);
bool bl_chains_check(const bl_chains *chains, int n_channels, bl_error *error);

bool bl_geometry_check_channels(const bl_geometry *geometry, int n_channels, bl_error *error);

/* One subarray's steering vector for so many degrees off broadside. */
void bl_geometry_steer(const bl_geometry *geometry, double degrees, double _Complex *response);

/* A line is ambiguous between front and back, so it covers 90 degrees; other shapes cover 180. */
static inline double bl_geometry_reach_deg(const bl_geometry *geometry)
{
    return geometry->is_line ? 90 : 180;
}

/* Another bearing with the same steering vector, which is a grating lobe, or NaN. */
double bl_geometry_alias_deg(const bl_geometry *geometry, double degrees);

extern const char *const bl_adaptation_names[], *const bl_diversity_names[];

#endif
