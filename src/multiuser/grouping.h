/*
 * Chooses which users share a time code, so that each one's beam hardly reaches the others. With d
 * the steering vector, users j and k are compatible if
 *
 *   r_jk = |d(psi_j)^H d(psi_k)| <= threshold
 *
 * Those with the fewest compatible partners are grouped first. The threshold rises from 0 until all
 * have a group.
 *
 * Source: B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart Antennas", 2006, which
 * describes pairs. Here groups have any size.
 */
#ifndef BEAMLOOP_MULTIUSER_GROUPING_H
#define BEAMLOOP_MULTIUSER_GROUPING_H

#include "array/geometry.h"

enum { BL_MAX_GROUPED = 128 };

/* The interference coefficient at equal powers: from 0 up to a subarray's elements. */
double bl_beam_overlap(const bl_geometry *geometry, double degrees, double other_degrees);

/*
 * Gives each of up to BL_MAX_GROUPED users one of n_groups, whose sizes differ by at most one.
 * Returns the overlap that it had to allow within a group.
 */
double bl_group_users(const bl_geometry *geometry, const double *degrees, int n_users, int n_groups,
                      int *groups);

#endif
