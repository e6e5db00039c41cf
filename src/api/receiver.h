/* What bl_rx_open makes. The program looks inside only to attach its monitor. */
#ifndef BEAMLOOP_API_RECEIVER_H
#define BEAMLOOP_API_RECEIVER_H

#include "api/array_setup.h"
#include "api/frame_queue.h"
#include "api/reader.h"
#include "api/reception.h"

#include "pipeline/owner.h"

typedef struct {
    bl_arena arena;
    bl_rx_owner owner;
    bl_options options;
    bl_rx_config config;
    bl_radio *radio; /* or NULL, and then the next three are not used */
    bl_reception reception;
    bl_reader reader;
    bl_array_setup array;
    bl_rx *rx;
    bl_own_combiner combiner;

    bl_frame_queue queue;
    void (*on_frame)(void *context, const bl_frame *frame); /* of bl_rx_run */
    void *context;
    bool has_run, has_thread, queues;
    pthread_t thread;

    /* The rest may be read once `ended` is set. */
    atomic_bool ended;
    bool failed;
    bl_failure failure;
    json_t *summary; /* NULL if the run never started */
    char *summary_text;
} bl_receiver;

/* NULL unless rx came from bl_rx_open. */
bl_receiver *bl_receiver_of(const bl_rx *rx);

#endif
