/*
 * A node joins a radio to whatever takes its samples: a receiver, a MAC or a recorder. It reads
 * until the input ends or is stopped, and sends a MAC's timed bursts.
 *
 * It starts on the caller's thread, and stays there while the radio's clock waits, which makes such
 * runs repeat exactly. Against a clock that does not wait, `pull` is handed over to a real-time
 * thread, and the caller's thread is left with everything that can block:
 *
 *   streaming thread <==> `pull` ==> ring of events ==> `on_event`, `report` and `serve`
 */
#ifndef BEAMLOOP_PIPELINE_NODE_H
#define BEAMLOOP_PIPELINE_NODE_H

#include "core/error.h"
#include "core/ring.h"
#include "core/wakeup.h"

#include <beamloop/radio.h>

/* Reads one block of at most max_samples from the radio, and does whatever follows from it. */
typedef bool bl_node_pull(void *context, size_t max_samples, bl_radio_block *block,
                          bl_error *error);

/* The caller sets the fields up to `context`; the rest start as zero. */
typedef struct {
    bl_radio *radio;
    size_t block_samples; /* 0 leaves it to `pull` */
    atomic_bool *stop;    /* may be NULL */
    bl_node_pull *pull;
    /* Returns true once `pull` will no longer allocate, lock or do I/O. NULL if it always may. */
    bool (*hand_over)(void *pull_context);
    void *pull_context;
    /* Replaces the outputs, or is NULL. Unless the radio is live it waits for the first sample, so
     * that an empty pipe or a scenario that fails to start replaces nothing. */
    bool (*start)(void *context, bl_error *error);
    /* Called often on the caller's thread, once started. May be NULL. */
    void (*report)(void *context);
    /* The same after the hand-over, at each `wakeup` and every serve_interval_s. May be NULL. */
    bool (*serve)(void *context, bl_error *error);
    double serve_interval_s; /* 0 for the usual */
    void *context;

    bool started, ok;
    bool ended;                 /* by its source, and not by us */
    uint64_t n_samples, n_lost; /* see bl_node_count; n_samples includes the lost ones */
    uint64_t n_skipped_bursts;
    const bl_cf32 *silence;
    bl_failure failure;

    bool handed_over;
    atomic_bool pulling, abandoned;
    bl_wakeup wakeup; /* of the caller's thread */
    bl_ring events;
    size_t event_bytes;
    void (*on_event)(void *context, const void *event);
    void *event_context;
    uint64_t n_dropped_events;
} bl_node;

/* Returns at the end of the input, on a failure, or when stopped or interrupted. */
bool bl_node_run(bl_node *node, bl_error *error);

bool bl_node_is_interrupted(const bl_node *node);

/* Before the run, for a node that sends. */
void bl_node_init_bursts(bl_node *node, bl_arena *arena, size_t max_samples);

/* Before the run, for a node that emits. on_event is called on the caller's thread. */
void bl_node_init_events(bl_node *node, bl_arena *arena, size_t event_bytes,
                         void (*on_event)(void *context, const void *event), void *context);

/* The rest is for a MAC, which calls it from within `pull`. */

/* Advances the node's time by a block that has been read. */
void bl_node_count(bl_node *node, const bl_radio_block *block);

/* Passes a copy to on_event. One that finds the ring full is dropped and counted. */
void bl_node_emit(bl_node *node, const void *event);

/*
 * Sends from the radio's first n_antennas outputs. A burst that would be late is left out and
 * counted, because it would land on the bursts of others.
 */
bool bl_node_send(bl_node *node, const bl_cf32 *const *antennas, int n_antennas, size_t n_samples,
                  uint64_t at_sample, bl_error *error);

#endif
