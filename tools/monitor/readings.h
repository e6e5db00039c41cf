/*
 * What a monitor has seen, and its forms as a JSON status and as the terminal's line. No threads.
 */
#ifndef BEAMLOOP_TOOLS_MONITOR_READINGS_H
#define BEAMLOOP_TOOLS_MONITOR_READINGS_H

#include "monitor/subject.h"

#include "output/link_report.h"
#include "output/status.h"

#include <pthread.h>

typedef struct {
    monitor_subject subject;
    bl_radio_info info;

    /* From the command's threads. */
    _Atomic uint64_t n_samples, n_lost, n_ok, n_bad, n_bytes;
    _Atomic double last_sinr_db;
    bl_scope scope;
    bl_ring frames, details, scenes, bearings;
    pthread_mutex_t report_lock; /* its writer is the thread that may wait */
    bl_link_event report;        /* its span is 0 unless the command is link */
    json_t *allocation;          /* a base's latest, or NULL; under the same lock */

    /* Of whoever empties the rings. */
    bl_status_link link;
    bl_status_detail detail;
    bl_status_scene scene;
    bool has_scene;
    bl_status_tracks tracks;
    bl_finding findings[BL_MAX_FINDINGS];
    int n_findings;
    double earlier_s, bits_per_s, n_expected_samples;
    uint64_t earlier_bytes;
} readings;

/* Needs subject and info. Without the rings, only the counters and the line may be used. */
void readings_make_rings(readings *readings, bl_arena *arena);

/* Each empties one ring, and the last all of them and the scope's. */
void readings_collect_frames(readings *readings);
void readings_collect_details(readings *readings);
void readings_collect_scenes(readings *readings);
void readings_collect_bearings(readings *readings);
void readings_collect(readings *readings);

/* Sets bits_per_s, over the time since the last call. */
void readings_measure_throughput(readings *readings);

/* The caller owns the result. */
json_t *readings_make_status(readings *readings, bool ended);
void readings_draw_line(readings *readings);

#endif
