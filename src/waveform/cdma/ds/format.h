/*
 * The MC DS-CDMA signal, of which MT-CDMA is one setting. A symbol b of substream u is sent as
 *
 *   b sum_v f[v] sum_t c[t] p(n - t N_c) exp(2 pi j f_q n),   q = v U + u
 *
 * with time code c, frequency code f, chip pulse p of N_c samples, U substreams and subcarrier
 * frequency f_q.
 *
 * Source: B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart Antennas", 2006. The
 * cyclic prefix and the root-raised-cosine pulse are additions.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_FORMAT_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_FORMAT_H

#include "multiuser/spreading.h"
#include "waveform/cdma/format.h"

/*
 * The frame's W, which is part of the air interface. The search gains 18 dB from 64 symbols. A
 * scheme's branches share the power and disturb each other, and so get twice that many.
 */
enum { BL_DS_WINDOW = 64, BL_DIVERSITY_WINDOW = 128 };

enum { BL_DS_MAX_PULSE_CHIPS = 13 };

typedef struct {
    bl_cdma_format cdma;
    bl_scheme scheme;
    bl_spreading spreading;
    int n_useful, n_prefix, n_chip; /* samples in a chip: without its prefix, of that, and in all */
    int n_pulse, pulse_middle;      /* the middle is where a subcarrier's phase counts from */
    float *pulse;
} bl_ds_format;

/* A limit of work: the search then tries 11 CFO hypotheses. */
enum { BL_DS_MAX_CFO_SYMBOL_RATES = 4 };
#define BL_DS_USUAL_CFO_RANGE_HZ 50e3 /* 20 ppm at 2.45 GHz */

/* How far a receiver seeks the CFO on either side, in symbol rates. */
double bl_ds_cfo_range(const bl_ds_format *format, const bl_rx_config *config);

/* A user's symbol of 1, on those of its subcarriers whose bits are set in `copies`. */
void bl_ds_shape(const bl_ds_format *format, int user, int stream, unsigned copies, bl_cf32 *shape);

#endif
