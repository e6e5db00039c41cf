/* The scenarios that come with Beamloop, found from where this code was loaded. */
#ifndef BEAMLOOP_CORE_SHIPPED_H
#define BEAMLOOP_CORE_SHIPPED_H

#include "core/error.h"

typedef enum { BL_SHIPPED_AIR, BL_SHIPPED_SWEEP } bl_shipped_kind;

/*
 * Returns name itself, unless that is a bare name which the current folder lacks. Then it returns
 * the shipped file's path, in room of PATH_MAX bytes, or fails and lists the scenarios of this
 * kind.
 */
const char *bl_shipped_scenario(const char *name, bl_shipped_kind kind, char *room,
                                bl_error *error);

#endif
