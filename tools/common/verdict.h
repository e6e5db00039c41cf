/*
 * Judges a cell that `run` has run. Each mobile says when it sent and how far it shifted its
 * carrier; the air alone knows what that came to at the base. No receiver's estimate enters.
 */
#ifndef BEAMLOOP_TOOLS_COMMON_VERDICT_H
#define BEAMLOOP_TOOLS_COMMON_VERDICT_H

#include "common/cli.h"

#include "air/medium.h"

#include <jansson.h>

typedef struct {
    int user;
    double joined_s;
    json_int_t n_sent, n_delivered, n_bytes;
    json_int_t n_cdma_sent, n_cdma_delivered; /* of those */
    double timing_error_s, cfo_subcarriers;   /* the worst */
} verdict_mobile;

typedef struct {
    const bl_air_scenario *scenario;
    const bl_medium *medium;
    int base, n_bases;
    int cdma_frames; /* that an mc-cdma frame fills; 0 if the uplink has none */
    double frame_s, packet_at_s, subcarrier_hz;
    json_int_t n_frames;
    verdict_mobile mobiles[BL_MAX_NODES];
} verdict;

void verdict_init(verdict *verdict, const bl_air_scenario *scenario, const bl_medium *medium);

/* Show it every event twice: first to learn who is who, and then to count. */
void verdict_see(verdict *verdict, int node, const json_t *event, bool first_pass);

/* Writes a `user` event for each mobile, and adds the totals to the summary's fields. */
void verdict_give(const verdict *verdict, const bl_options *options, bl_output *events,
                  json_t *summary);

#endif
