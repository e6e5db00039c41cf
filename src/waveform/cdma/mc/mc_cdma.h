/* The mc-cdma waveform: each symbol of a CDMA frame is one OFDM symbol, with a chip on each bin. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_MC_MC_CDMA_H
#define BEAMLOOP_WAVEFORM_CDMA_MC_MC_CDMA_H

#include "multiuser/despread.h"
#include "multiuser/iterative.h"
#include "multiuser/recursive.h"
#include "sync/spectrum.h"
#include "waveform/cdma/cdma.h"

typedef struct {
    bl_cdma_format cdma;
    int n_prefix;
    bl_code_family code;
    bl_fft *inverse;
    bl_chip_grid grid; /* the fingers lie around the middle of the prefix */
} bl_mc_format;

extern const bl_waveform bl_mc_cdma;

/* Samples to vectors of chips. */
typedef struct {
    const bl_mc_format *format;
    bl_spectrum spectrum;
    float *plane;
} bl_mc_front;

void bl_mc_front_init(bl_mc_front *front, bl_arena *arena, const bl_mc_format *format);

/* Writes one antenna's chips for n_symbols from the lock's start, `stride` apart. */
void bl_mc_front_extract(bl_mc_front *front, const bl_samples *samples, int antenna,
                         const bl_cdma_sync *sync, float gain, int n_symbols, int stride,
                         bl_cf32 *x);

/* One frame, from samples to equalised symbols, by any of the detectors. */
typedef struct {
    const bl_mc_format *format;
    bl_multiuser multiuser;
    int m, n, user, n_overlap, n_new;
    bl_mc_front front;
    bl_iterative iterative;
    bl_recursive recursive;
    bl_despreader despreader;
    bl_bootstrap bootstrap;
    float *codes; /* of all the users that are known */

    const bl_samples *samples;
    float gain;
    int trained_shift;
    bool *detected; /* for each other user: its pilots have given its signature */
    bl_cf32 *measured, *x, *z, *work;
    double preamble_delay_samples;

    bl_cdma_symbols symbols;
    bl_cdma_track track;
} bl_mc_receiver;

void bl_mc_receiver_init(bl_mc_receiver *receiver, bl_arena *arena, const bl_mc_format *format,
                         const bl_rx_config *config, int max_symbols);

/* Finds the symbols from `first` up to `end`, of which all earlier ones are known. */
void bl_mc_receiver_run(bl_mc_receiver *receiver, const bl_samples *samples,
                        const bl_cdma_sync *sync, int first, int end, int bits_per_symbol);

/* Part of it: from the preamble in x, the signatures of the other users that start with this one.
 */
void bl_mc_estimate_other_users(bl_mc_receiver *receiver);

void *bl_mc_finder_create(bl_arena *arena, const void *format, const bl_rx_config *config);

#endif
