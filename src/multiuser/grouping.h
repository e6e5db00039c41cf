/* Chooses who shares a time code, so that each one's beam hardly reaches the others (B. Hu, 2006).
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
