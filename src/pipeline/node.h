/*
 * A node joins a radio to whatever takes its samples: a receiver, a MAC or a recorder. It reads
 * until the input ends or is stopped, and sends a MAC's timed bursts.
 */
#ifndef BEAMLOOP_PIPELINE_NODE_H
#define BEAMLOOP_PIPELINE_NODE_H

#include "core/arena.h"
#include "core/error.h"

#include <beamloop/radio.h>

#include <stdatomic.h>

/* Reads one block of at most max_samples from the radio, and does whatever follows from it. */
typedef bool bl_node_pull(void *context, size_t max_samples, bl_radio_block *block,
                          bl_error *error);

/* The caller sets the fields up to `context`; the rest start as zero. */
typedef struct {
    bl_radio *radio;
    size_t block_samples; /* 0 leaves it to `pull` */
    bool threaded;        /* `pull` gets a thread of its own, and never waits for `report` */
    atomic_bool *stop;    /* may be NULL */
    bl_node_pull *pull;
    void *pull_context;
    /* Replaces the outputs, or is NULL. Unless the radio is live it waits for the first sample, so
     * that an empty pipe or a scenario that fails to start replaces nothing. */
    bool (*start)(void *context, bl_error *error);
    /* Called often on the caller's thread, once started. It may do I/O. May be NULL. */
    void (*report)(void *context);
    void *context;

    atomic_bool started;
    bool ok, real_time;
    bool ended;                 /* by its source, and not by us */
    uint64_t n_samples, n_lost; /* see bl_node_count; n_samples includes the lost ones */
    uint64_t n_skipped_bursts;
    const bl_cf32 *silence;
    bl_failure failure;
} bl_node;

/* Returns at the end of the input, on a failure, or when stopped or interrupted. */
bool bl_node_run(bl_node *node, bl_error *error);

bool bl_node_is_interrupted(const bl_node *node);

/* The rest is for a MAC, which calls it from within `pull`. */

/* Advances the node's time by a block that has been read. */
void bl_node_count(bl_node *node, const bl_radio_block *block);

/* Before the run, for a node that sends. */
void bl_node_init_bursts(bl_node *node, bl_arena *arena, size_t max_samples);

/*
 * Sends from the radio's first n_antennas outputs. A burst that would be late is left out and
 * counted, because it would land on the bursts of others.
 */
bool bl_node_send(bl_node *node, const bl_cf32 *const *antennas, int n_antennas, size_t n_samples,
                  uint64_t at_sample, bl_error *error);

#endif
