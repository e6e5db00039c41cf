/* The receiver of the transmit diversity schemes. diversity_rx.c has the method. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_DIVERSITY_RX_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_DIVERSITY_RX_H

#include "waveform/cdma/decoder.h"

bl_cdma_receiver *bl_diversity_receiver_create(bl_arena *arena, const bl_cdma_format *format,
                                               const bl_rx_config *config, int max_symbols);

#endif
