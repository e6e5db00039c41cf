/* A base's `npy`. Once the base runs in real time, its packets wait in a ring for another thread.
 */
#ifndef BEAMLOOP_API_BASE_EXPORT_H
#define BEAMLOOP_API_BASE_EXPORT_H

#include "api/options.h"

#include "output/export.h"
#include "waveform/ofdma/layout.h"

/* All zero is a closed one. */
typedef struct {
    bl_export export;
    const bl_radio *radio;
    bl_ring ring;
    uint64_t n_left_out;
} bl_base_export;

bool bl_base_export_open(bl_base_export *export, bl_arena *arena, const char *prefix,
                         const bl_layout *layout, const bl_radio *radio, bl_error *error);

/* The base's on_packet. */
void bl_base_export_take(void *export, const bl_frame *packet, int user);

/* Writes what waits. One thread that is not real-time calls it. */
void bl_base_export_serve(bl_base_export *export);

/* After a run: writes the rest, and warns of what was left out. */
void bl_base_export_end(bl_base_export *export, const bl_options *options);

#endif
