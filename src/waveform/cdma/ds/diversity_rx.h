/* The receiver of the transmit diversity schemes. diversity_rx.c has the method. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_DIVERSITY_RX_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_DIVERSITY_RX_H

#include "dsp/periodogram.h"
#include "waveform/cdma/ds/diversity.h"
#include "waveform/cdma/ds/front.h"

/* One frame, from samples to equalised symbols. */
typedef struct {
    const bl_ds_format *format;
    int m, user, n_known_users; /* the decorrelator's; 0 for the correlator */
    int n_window, n;            /* as in bl_ds_detector */
    bl_ds_front front;
    bl_spacetime detector;
    bl_periodogram periodogram;
    bl_cf32 *chips, *windows, *bases, *despread, *branches, *regressors, *preamble_channels,
        *residual, *z, *work, *gram;

    const bl_samples *samples;
    float gain;
    int n_branches, n_users[BL_MAX_SUBSTREAMS]; /* on its time code */
    bl_cdma_symbols symbols;
    bl_cdma_track track;
} bl_diversity_receiver;

void bl_diversity_receiver_init(bl_diversity_receiver *receiver, bl_arena *arena,
                                const bl_ds_format *format, const bl_rx_config *config,
                                int max_symbols);

/* Finds the symbols from `first` up to `end`, of which all earlier ones are known. */
void bl_diversity_receiver_run(bl_diversity_receiver *receiver, const bl_samples *samples,
                               const bl_cdma_sync *sync, int n_branches, int first, int end,
                               int bits_per_symbol);

/* After that, from the sounding that begins at symbol `first`. */
bl_selection bl_diversity_select(bl_diversity_receiver *receiver, int first);

#endif
