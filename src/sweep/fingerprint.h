/*
 * A sweep's fingerprint, by which a merge recognises its shards: a CRC-32 over the settings of
 * every point. It changes with anything that changes a result, and depends on nothing but the
 * settings' names and values. A key that is added later counts only where it differs from its
 * default, so stored shards stay valid as long as that default keeps the old behaviour.
 */
#ifndef BEAMLOOP_SWEEP_FINGERPRINT_H
#define BEAMLOOP_SWEEP_FINGERPRINT_H

#include "sweep/scenario.h"

/* keys is bl_sweep_keys, or for a test what that table might become. */
uint32_t bl_sweep_fingerprint(const bl_sweep *sweep, const bl_setting *keys);

#endif
