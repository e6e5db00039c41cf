/* The modulator of the transmit diversity schemes. diversity.h has the frame. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_DIVERSITY_TX_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_DIVERSITY_TX_H

#include "waveform/cdma/ds/format.h"

void *bl_diversity_modulator_create(bl_arena *arena, const bl_ds_format *format);
bl_cf32 *bl_diversity_modulate(void *modulator, const bl_packet *packet, const bl_route *route,
                               int n_edge, size_t *n_samples);

#endif
