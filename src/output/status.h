/* The parts of a receiver's status, and their fields as docs/monitor.md describes them. */
#ifndef BEAMLOOP_OUTPUT_STATUS_H
#define BEAMLOOP_OUTPUT_STATUS_H

#include "array/doa_spectrum.h"
#include "output/events.h"
#include "output/scope.h"

#include <beamloop/diagnosis.h>

enum { BL_STATUS_POINTS = 512, BL_STATUS_BINS = 512, BL_STATUS_USERS = 256, BL_STATUS_TRACKS = 64 };

#define BL_STATUS_INTERVAL_S 0.25

/* One frame or packet. NaN is "not measured". */
typedef struct {
    double time_s, sinr_db, antenna_sinr_db, cfo_hz, clock_ppm;
    bl_mcs mcs;
    bl_bearings bearings;
    int n_streams;
    double stream_sinr_db[BL_MAX_STREAMS];

    bool has_user, user_left; /* the rest is for a cell */
    int user;
    double power_db, advance_us;
    uint64_t n_ok, n_bad, n_bytes_up, n_bytes_down; /* the user's totals */
} bl_status_frame;

typedef struct {
    double sum;
    int count;
} bl_mean;

/* All zero is a new one. */
typedef struct {
    bool any;
    bl_status_frame last;
    double half_s;       /* when the newer half of the interval began */
    bl_mean means[2][4]; /* the newer half first */
    bl_status_frame users[BL_STATUS_USERS];
    int n_users;
} bl_status_link;

void bl_status_link_add(bl_status_link *link, const bl_status_frame *frame);

/* What fits on a screen of one frame's detail. */
typedef struct {
    int n_points, n_bins, n_antennas; /* n_antennas is 0 without weights */
    bool has_channel;
    uint32_t mcs_set; /* a bit for each MCS among the points */
    bl_cf32 points[BL_STATUS_POINTS];
    int subcarriers[BL_STATUS_BINS];
    float sinr[BL_STATUS_BINS], antenna_sinr[BL_STATUS_BINS];
    bl_cf32 weights[BL_STATUS_BINS][BL_MAX_ANTENNAS], channel[BL_STATUS_BINS][BL_MAX_ANTENNAS];
} bl_status_detail;

/* Bins whose SINR is not a positive number are left out. */
void bl_status_detail_take(bl_status_detail *to, const bl_frame_detail *from, uint32_t mcs_set);

/* What bl_find_directions takes. */
typedef struct {
    double _Complex r[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS];
    bl_doa_method method;
    int n_sources;
} bl_status_scene;

/* One signal in one interval, as the `bearing` event has it. */
typedef struct {
    double time_s, degrees, level_dbfs, confidence, offset_hz, bandwidth_hz;
    int track;
} bl_status_track;

/* The signals of doa's latest interval that had any. All zero is a new one. */
typedef struct {
    bl_status_track bearings[BL_STATUS_TRACKS];
    int count;
} bl_status_tracks;

void bl_status_tracks_add(bl_status_tracks *tracks, const bl_status_track *bearing);

/* A new status with only what is plotted over time. */
json_t *bl_status_brief(const json_t *status);

/* Each of these adds its fields to a status. */
void bl_status_add_antennas(json_t *status, bl_scope *scope);
void bl_status_add_means(json_t *status, const bl_status_link *link);
void bl_status_add_users(json_t *status, const bl_status_link *link, bool with_those_gone);
void bl_status_add_scene(json_t *status, const bl_status_scene *scene, const bl_geometry *geometry);
void bl_status_add_tracks(json_t *status, const bl_status_tracks *tracks);
void bl_status_add_channel(json_t *status, const bl_status_detail *detail, double subcarrier_hz);
void bl_status_add_findings(json_t *status, const bl_finding *findings, int n_findings);

/* An array with no geometry is taken as a half-wavelength line. n_fft may be 0 if unknown. */
void bl_status_add_detail(json_t *status, const bl_status_detail *detail, const bl_array *array,
                          int n_fft);

#endif
