/*
 * The receiver's rings and threads. The stream is cut into spans on a fixed grid, which go to the
 * workers in turn. Each worker converts, meters, searches and decodes its span while that is in its
 * cache.
 *
 *            samples                 results
 *   radio  ==========> worker 0  ==============> output: in order, and without duplicates
 *                   => worker 1  ==============>
 *
 * A worker copies its samples out of the ring as they come, or reads them from the file itself.
 * Each stage is a step function that returns whether it did anything.
 */
#ifndef BEAMLOOP_PIPELINE_PIPELINE_H
#define BEAMLOOP_PIPELINE_PIPELINE_H

#include "core/ring.h"
#include "core/wakeup.h"
#include "kernels/level_meter.h"
#include "pipeline/owner.h"
#include "pipeline/search.h"

#include <pthread.h>

enum { BL_BLOCK_SAMPLES = 8192 }; /* the most that is moved at once */

enum { BL_MAX_SIGHTINGS = 256 }; /* two frames of each CDMA user */

typedef struct {
    uint64_t index;  /* of the first sample after the gap */
    uint64_t n_lost; /* since the start */
} bl_gap;

/* From a worker to the output. */
typedef struct {
    enum { BL_SLOT_FRAME, BL_SLOT_SPAN_END, BL_SLOT_STREAM_END } kind;
    uint64_t n_triggers, n_detected, n_headers_ok, n_headers_unsupported; /* in the span so far */
    bl_result result;
} bl_slot;

typedef struct bl_stage_thread bl_stage_thread;
struct bl_stage_thread {
    bl_wakeup wakeup;
    bl_rx *rx;
    bool (*step)(bl_stage_thread *self);
    atomic_bool upstream_done;
    bool busy; /* the last step left work that waits for room further on */
    bool running;
    pthread_t thread;
};

typedef struct {
    bl_stage_thread thread; /* first, so that a step finds its worker */
    bl_growing_ring ring;   /* without threads, the radio writes straight into it */
    bl_search search;
    bl_ring slots;
    uint64_t span;
    bool ended;
    _Atomic uint64_t n_loaded;  /* it needs none of the ring's samples before this */
    _Atomic uint64_t n_awaited; /* it sleeps until the ring has these */
    bl_level_meter meters[BL_MAX_ANTENNAS];
    bl_frame_detail detail;
    atomic_bool detail_held; /* by a result that has not been delivered */

} bl_worker;

struct bl_rx {
    bl_arena arena;
    bl_rx_config config;
    bl_rx_owner *owner; /* or NULL */
    bl_extent extent;
    bool threaded;   /* the workers and the output have threads of their own */
    uint64_t origin; /* the first sample's index: silence lies before it */
    size_t n_span;
    bl_samples samples;     /* only with threads */
    bl_radio *_Atomic file; /* if the workers read that instead of the ring */
    uint64_t file_at;       /* the file's sample at the origin */
    bl_ring gaps;
    bl_worker *workers;
    bl_stage_thread output_thread;
    bl_wakeup space_wakeup;
    bl_rx_stats stats; /* each field has one writer */
    _Atomic uint64_t shown[offsetof(bl_rx_stats, antennas) / sizeof(uint64_t)]; /* a copy for all */
    atomic_bool wants_detail, past_first;

    _Alignas(64) _Atomic uint64_t head;
    _Atomic uint64_t input_end; /* where the closing silence starts; UINT64_MAX until then */

    struct {
        _Alignas(64) uint64_t n_lost, n_lost_told;
        bl_cf32 *discard;
        bool finished;
    } radio;

    struct {
        _Alignas(64) _Atomic uint64_t span;
        uint64_t n_lost;
        bl_rx_stats before_span; /* its counts, less the duplicates' */
        bl_sighting latest[BL_MAX_SIGHTINGS];
        int n_seen;
        bool drops_subframes; /* they share the fate of their aggregate's first */
    } output;
};

/* Lets bl_rx_peek see the stats from one field up to another. Only their writer may call it. */
#define BL_SHOW_STATS(rx, first, end) \
    bl_show_stats(rx, offsetof(bl_rx_stats, first), offsetof(bl_rx_stats, end))
void bl_show_stats(bl_rx *rx, size_t first_byte, size_t end_byte);

/* The samples in the ring that some worker still needs. */
size_t bl_ring_in_use(bl_rx *rx);

void bl_worker_start(bl_worker *worker);
bool bl_worker_step(bl_stage_thread *self);
bool bl_output_step(bl_stage_thread *self);

/* Turns the meters into stats, once the workers have ended. */
void bl_read_meters(bl_rx *rx);

/* Starts the stages' threads, if the receiver is threaded. */
bool bl_threads_start(bl_rx *rx, bl_error *error);

/* Tells the workers of new samples; without threads, runs the stages. */
void bl_threads_wake(bl_rx *rx);

/* Lets the stages work off what they have, and ends their threads. */
void bl_threads_join(bl_rx *rx);

#endif
