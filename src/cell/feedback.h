/* The loop around the downlink's bursts: what a mobile measures and reports, and what the base
 * keeps.
 */
#ifndef BEAMLOOP_CELL_FEEDBACK_H
#define BEAMLOOP_CELL_FEEDBACK_H

#include "cell/messages.h"

#include <beamloop/array.h>

/* The mobile's side. All zero is a new one. */
typedef struct {
    struct {
        bool heard;
        uint32_t frame;
        double sinr_db;
    } soundings[BL_MAX_SUBARRAYS]; /* the latest of each; the broadcast sounds subarray 0 */
    bool heard_beam;               /* since the last report */
    bl_mcs mcs;                    /* to ask for */
    double sinr_db;                /* its mean, once there is an MCS */
    double backoff_db; /* grows with each beam that is lost, and shrinks with the good ones */
} bl_beam_watch;

void bl_beam_watch_sound(bl_beam_watch *watch, int subarray, uint32_t frame, double sinr_db);

/* Takes one of the mobile's own bursts, whose header at least was good. */
void bl_beam_watch_take(bl_beam_watch *watch, bool ok);

/* Takes the effective SINR of anything that came the way that its bursts do. */
void bl_beam_watch_measure(bl_beam_watch *watch, const bl_layout *layout, double sinr_db);

/* The subarray that arrives best, or -1 if the base has sounded none but the first. */
int bl_beam_watch_best(const bl_beam_watch *watch, uint32_t frame);

/* For the next uplink packet. */
bl_beam_report bl_beam_watch_report(bl_beam_watch *watch, uint32_t frame);

/* The base's side, for one mobile. All zero is a new one. */
typedef struct {
    bl_bearings bearings; /* of its last good packet */
    int subarray;         /* of its last report */
    bl_mcs mcs;           /* the same */
    bool confirmed;       /* it hears its beam, so its data goes there and not in the broadcast */
    int n_unanswered;     /* frames since the first beam that no report has followed, or 0 */
} bl_beam;

/* Only for a packet that passed its CRC. */
void bl_beam_take_report(bl_beam *beam, const bl_layout *layout, const bl_beam_report *report,
                         int n_subarrays);

void bl_beam_note_sent(bl_beam *beam);

/* Call once a frame. */
void bl_beam_tick(bl_beam *beam, int round_trip_frames);

#endif
