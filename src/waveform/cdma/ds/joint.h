/*
 * ISR for all users at once. It runs along the stream in short blocks, keeps each user's signatures
 * from one to the next, and stores every user's symbols. It needs no known symbol, so these come
 * with their CFO and any phase. Finders and decoders look here first, and go back to the samples
 * only for a frame that this does not give them.
 *
 * That one observation serves all users is the point of removing each CFO only after the rejection,
 * in the source of multiuser/isr.h.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DS_JOINT_H
#define BEAMLOOP_WAVEFORM_CDMA_DS_JOINT_H

#include "waveform/cdma/ds/format.h"
#include "waveform/cdma/track.h"

typedef struct bl_ds_joint bl_ds_joint;

/* NULL if the detector is not ISR, or the arena has failed. */
void *bl_ds_joint_create(bl_arena *arena, const bl_cdma_format *format, const bl_rx_config *config);
void bl_ds_joint_start(void *joint, uint64_t index);

/* How many samples it reads past those that it is asked about. */
int bl_ds_joint_lookahead(const bl_cdma_format *format);

/* Looks for a frame that a search window at `position` could give, or would touch. */
bool bl_ds_joint_find(bl_ds_joint *joint, const bl_samples *samples, int user, uint64_t position,
                      bl_cdma_sync *sync);

/* Whether the user has held its place all around that window, so that only the above can find a
 * frame. */
bool bl_ds_joint_is_inside_frame(bl_ds_joint *joint, const bl_samples *samples, int user,
                                 uint64_t position);

typedef struct {
    double late_samples; /* of the paths' middle, against the sync estimate */
    float antenna_sinr;
} bl_joint_channel;

/* Writes a run of n_symbols from sync->start on for each substream, less the CFO of `sync`. */
bl_joint_channel bl_ds_joint_read(bl_ds_joint *joint, const bl_samples *samples, int user,
                                  const bl_cdma_sync *sync, int n_symbols, bl_cf32 *symbols,
                                  int stride);

#endif
