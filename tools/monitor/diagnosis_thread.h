/* Diagnoses a running receiver. That can take a second of work, so it has a thread of its own. */
#ifndef BEAMLOOP_TOOLS_MONITOR_DIAGNOSIS_THREAD_H
#define BEAMLOOP_TOOLS_MONITOR_DIAGNOSIS_THREAD_H

#include "core/arena.h"
#include "core/wakeup.h"
#include "diagnosis/recent.h"

#include <pthread.h>

typedef struct {
    const bl_rx_config *config;
    const bl_radio *radio;
    const char *keys; /* of the options that the command takes */
    atomic_int stage; /* says whose turn it is with the fields below */
    bl_excerpt excerpt;
    size_t n_fed;
    bl_rx_stats recent;
    bl_finding findings[BL_MAX_FINDINGS];
    int n_findings;

    bl_rx_stats earlier[2]; /* the totals at the last two diagnoses */
    bool earlier_decoded;   /* frames were good between those two */
    double due_s, took_s;
    bl_wakeup wakeup;
    atomic_bool stopping;
    pthread_t thread;
    bool running;
} diagnosis_thread;

bool diagnosis_thread_start(diagnosis_thread *diagnosis_thread, bl_arena *arena,
                            const bl_rx_config *config, const bl_radio *radio, const char *keys,
                            bl_error *error);

/* For the radio's thread. Never waits. */
void diagnosis_thread_feed(diagnosis_thread *diagnosis_thread, bl_cf32 *const *channels,
                           size_t n_samples);

/* Call often, with the totals so far and the present levels. Replaces the findings when it has new
 * ones, about once a second. */
void diagnosis_thread_step(diagnosis_thread *diagnosis_thread, const bl_rx_stats *totals,
                           bl_finding *findings, int *n_findings);

void diagnosis_thread_stop(diagnosis_thread *diagnosis_thread);

#endif
