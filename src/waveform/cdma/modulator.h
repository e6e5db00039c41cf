/*
 * The CDMA modulator. Each symbol d[i] of a substream scales that substream's shape s, and all
 * users' substreams are added at equal power:
 *
 *   x[n] = sum_users sum_substreams sum_i d[i] s[n - i N_symbol]
 *
 * mc/format.h and ds/format.h have the shapes, and their sources.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_MODULATOR_H
#define BEAMLOOP_WAVEFORM_CDMA_MODULATOR_H

#include "waveform/waveform.h"

/* Parts of a bl_waveform. */
size_t bl_cdma_max_packet_bytes(const void *format);
void *bl_cdma_modulator_create(bl_arena *arena, const void *format);
bl_cf32 *bl_cdma_modulate(void *modulator, const bl_packet *packets, int n_packets, int n_edge,
                          size_t *n_samples);

#endif
