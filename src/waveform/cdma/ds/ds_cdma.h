/* The mc-ds-cdma waveform, of which mt-cdma is one setting. spreading.h has the signal. */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_DS_CDMA_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_DS_CDMA_H

#include "multiuser/isr.h"
#include "multiuser/optimum.h"
#include "multiuser/subspace_tracker.h"
#include "multiuser/trained.h"
#include "waveform/cdma/cdma.h"

/* The frame's W. A scheme's branches share the power and disturb each other, and so need more. */
enum { BL_DS_WINDOW = 64, BL_DIVERSITY_WINDOW = 128 };

typedef struct {
    bl_cdma_format cdma;
    bl_scheme scheme;
    bl_spreading spreading;
    int n_useful, n_prefix, n_chip; /* samples in a chip: without its prefix, of that, and in all */
    int n_pulse, pulse_middle;      /* the middle is where a subcarrier's phase counts from */
    float *pulse;
} bl_ds_format;

extern const bl_waveform bl_ds_cdma;

/* A user's symbol of 1, on those of its subcarriers whose bits are set in `copies`. */
void bl_ds_shape(const bl_ds_format *format, int user, int stream, unsigned copies, bl_cf32 *shape);

/* Samples to chips, and the paths' timing. */
typedef struct {
    const bl_kernels *kernels;
    const bl_ds_format *format;
    int m, n_shape, n_filter, reach; /* delays are measured within `reach` samples */
    bl_cf32 *shapes;                 /* the wanted user's, for each substream */
    bl_cf32 *filter, *phases, *output, *mean;
    float *profile;
} bl_ds_front;

void bl_ds_front_init(bl_ds_front *front, bl_arena *arena, const bl_ds_format *format, int m,
                      int user);

/* From now on, delays are measured with that user's code. */
void bl_ds_front_set_user(bl_ds_front *front, int user);

/* Writes the chips of n_symbols, beginning with the first finger of the lock's first. */
void bl_ds_front_extract(bl_ds_front *front, const bl_samples *samples, const bl_cdma_sync *sync,
                         float gain, int n_symbols, bl_cf32 *chips);

/*
 * How late the middle of the paths is, from n_symbols that are known. *strongest gets the strongest
 * path's delay.
 */
double bl_ds_front_delay(bl_ds_front *front, const bl_samples *samples, const bl_cdma_sync *sync,
                         const bl_cf32 *sent, int stride, int n_symbols, int *strongest);

/* A block of chips to symbols, by any of the detectors. */
typedef struct {
    const bl_spreading *spreading;
    bl_multiuser multiuser;
    int m, user;
    int n_window,
        n_despread;       /* a symbol's chips on all fingers; one substream's outputs from them */
    int n_overlap, n_new; /* the known and the new symbols that it wants in a block */
    float code[BL_MAX_CHIPS];
    bl_cf32 *bases; /* for each substream, the windows that despread it: [copy][antenna][finger] */
    bl_cf32 *windows, *despread, *group, *weights, *decided;
    bl_isr isr;
    bl_optimum optimum;
    bl_trained trained;
    bl_subspace subspace;
    bl_subspace_tracker tracker;
    float antenna_sinr; /* the best antenna's, after despreading */
} bl_ds_detector;

bool bl_ds_detector_check(const bl_spreading *spreading, const bl_rx_config *config,
                          bl_error *error);

void bl_ds_detector_init(bl_ds_detector *detector, bl_arena *arena, const bl_spreading *spreading,
                         const bl_multiuser *multiuser, int m, int user, int max_symbols);

/* As bl_isr_run. The symbols may be off by a gain, and turn slowly. Returns a turn that it took
 * out. */
double bl_ds_detect(bl_ds_detector *detector, const bl_block *block, int stride, bl_cf32 *symbols);

/* One frame, from samples to equalised symbols. */
typedef struct {
    const bl_ds_format *format;
    bl_ds_front front;
    bl_ds_detector detector;
    bl_periodogram periodogram;
    bl_cf32 *chips, *across, *z, *work;
    bl_cdma_symbols symbols;
    bl_cdma_track track;
} bl_ds_receiver;

void bl_ds_receiver_init(bl_ds_receiver *receiver, bl_arena *arena, const bl_ds_format *format,
                         const bl_rx_config *config, int max_symbols);

/* Finds the symbols from `first` up to `end`, of which all earlier ones are known. */
void bl_ds_receiver_run(bl_ds_receiver *receiver, const bl_samples *samples,
                        const bl_cdma_sync *sync, int first, int end, int bits_per_symbol);

void *bl_ds_finder_create(bl_arena *arena, const void *format, const bl_rx_config *config);

#endif
