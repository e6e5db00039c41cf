/*
 * The receiver's rings and threads.
 *
 *            samples          jobs               results
 *   radio  ==========> sync ========> decoder 0 =========> output
 *             gaps           ========> decoder 1 =========>
 *
 * Jobs go to the decoders in turn and results are collected in the same turn, which keeps frames
 * in order. Decoders read the sample ring in place; the sync stage releases samples once no job
 * needs them. Each stage is a step function that returns whether it did anything.
 */
#ifndef BEAMLOOP_PIPELINE_PIPELINE_H
#define BEAMLOOP_PIPELINE_PIPELINE_H

#include "coding/checksum.h"
#include "core/ring.h"
#include "core/wakeup.h"
#include "kernels/level_meter.h"
#include "pipeline/owner.h"
#include "waveform/waveform.h"

#include <pthread.h>

enum { BL_CHUNK_SAMPLES = 1024 }; /* the sync stage advances by whole chunks */

typedef struct {
    uint64_t index;  /* of the first sample after the gap */
    uint64_t n_lost; /* since the start */
} bl_gap;

typedef struct {
    bl_job job;
    bool whole;    /* all of its samples are in the ring */
    bool cut_off;  /* the input ended inside it */
    bool is_first; /* of those that are decoded */
} bl_work;

typedef struct {
    bl_frame frame;
    uint8_t data[BL_MAX_PACKET_BYTES + BL_CRC32_BYTES];
} bl_result;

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
    bl_ring jobs, results;
    void *decoder;
    bl_frame_detail detail;
    atomic_bool detail_held; /* by a result that has not been delivered */
} bl_worker;

struct bl_rx {
    bl_arena arena;
    bl_rx_config config;
    bl_rx_owner *owner; /* or NULL */
    const bl_waveform *waveform;
    bl_extent extent;
    bool threaded;      /* the decoders and the output have threads of their own */
    bool sync_threaded; /* so has the sync stage */
    uint64_t origin;    /* the first sample's index: silence lies before it */
    bl_samples samples;
    bl_ring gaps;
    bl_worker *workers;
    bl_stage_thread sync_thread, output_thread;
    bl_wakeup space_wakeup;
    bl_rx_stats stats; /* each field has one writer */
    _Atomic uint64_t shown[offsetof(bl_rx_stats, antennas) / sizeof(uint64_t)]; /* a copy for all */
    atomic_bool wants_detail;

    _Alignas(64) _Atomic uint64_t head;
    _Atomic uint64_t input_end; /* where the closing silence starts; UINT64_MAX until then */
    _Alignas(64) _Atomic uint64_t tail;

    struct {
        _Alignas(64) uint64_t n_lost, n_lost_told;
        bl_cf32 *discard;
        bool finished;
    } radio;

    struct {
        _Alignas(64) void *finder;
        uint64_t n_sanitized, n_jobs, n_lost;
        bool past_first;
        bl_job job;
        bool has_job;
        bl_level_meter meters[BL_MAX_ANTENNAS];
    } sync;

    _Alignas(64) uint64_t n_output;
};

/* Lets bl_rx_peek see the stats from one field up to another. Only their writer may call it. */
#define BL_SHOW_STATS(rx, first, end) \
    bl_show_stats(rx, offsetof(bl_rx_stats, first), offsetof(bl_rx_stats, end))
void bl_show_stats(bl_rx *rx, size_t first_byte, size_t end_byte);

bool bl_sync_step(bl_stage_thread *self);
bool bl_decode_step(bl_stage_thread *self);
bool bl_output_step(bl_stage_thread *self);

/* Turns the meters into stats, once the sync stage has ended. */
void bl_sync_read_meters(bl_rx *rx);

/* Starts the stages' threads, if the receiver is threaded. */
bool bl_threads_start(bl_rx *rx, bl_error *error);

/* Tells the stages of new samples; without threads, runs them. */
void bl_threads_wake(bl_rx *rx);

/* Sleeps until samples may have been released. Only for a threaded receiver. */
void bl_threads_wait_for_room(bl_rx *rx);

/* Lets the stages work off what they have, and ends their threads. */
void bl_threads_join(bl_rx *rx);

#endif
