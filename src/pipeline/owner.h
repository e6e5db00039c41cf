/*
 * A receiver from bl_rx_open is part of a larger whole, which has a radio, outputs and a queue. The
 * public functions hand over to that owner, which uses the ones here.
 */
#ifndef BEAMLOOP_PIPELINE_OWNER_H
#define BEAMLOOP_PIPELINE_OWNER_H

#include "array/own_combiner.h"
#include <beamloop/rx.h>

typedef struct bl_rx_owner bl_rx_owner;
struct bl_rx_owner {
    bool has_radio; /* so no one else may bring samples */
    void (*finish)(bl_rx_owner *owner);
    void (*destroy)(bl_rx_owner *owner);
};

/* As bl_rx_create. Without `whitens`, it never uses space-time whitening. */
bl_rx *bl_pipeline_create(const bl_rx_config *config, bool whitens, bl_error *error);

/* Before the first sample. The combiner must outlive the receiver. */
bool bl_pipeline_combine(bl_rx *rx, bl_own_combiner *combiner, bl_error *error);

/* As bl_pipeline_pull, for a radio that gives all the samples and outlives the receiver. The
 * workers then read a plain recording themselves. */
bool bl_pipeline_pull_file(bl_rx *rx, bl_radio *radio, size_t max_samples, bl_radio_block *block,
                           bl_error *error);

/* For a CDMA receiver of BL_EVERY_USER without threads, before it has samples: that user is not
 * sought. */
void bl_pipeline_set_idle(bl_rx *rx, int user, bool is_idle);

void bl_rx_set_owner(bl_rx *rx, bl_rx_owner *owner);
bl_rx_owner *bl_rx_get_owner(const bl_rx *rx); /* or NULL */

/* As bl_rx_gap, bl_rx_pull, bl_rx_finish and bl_rx_destroy. */
void bl_pipeline_gap(bl_rx *rx, uint64_t n_samples);
bool bl_pipeline_pull(bl_rx *rx, bl_radio *radio, size_t max_samples, bl_radio_block *block,
                      bl_error *error);
void bl_pipeline_finish(bl_rx *rx, bl_rx_stats *stats);
void bl_pipeline_destroy(bl_rx *rx);

#endif
