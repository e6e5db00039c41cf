/*
 * Watches a command that receives, for the page, the status events and the terminal's line.
 * The command's threads only fill rings and counters: they never wait, lock or allocate here.
 * Without --monitor they empty the rings too, so that the same samples give the same last status.
 */
#ifndef BEAMLOOP_TOOLS_MONITOR_MONITOR_H
#define BEAMLOOP_TOOLS_MONITOR_MONITOR_H

#include "monitor/subject.h"

#include "link/station.h"
#include "output/status.h"

typedef struct monitor monitor;

/* Whether anything will show a frame's detail. */
bool monitor_shows_detail(const bl_options *options);

/* Call before any output is replaced. Every other call does nothing with NULL. */
monitor *monitor_open(const monitor_subject *subject, bl_error *error);

/* Call once the events have started. */
void monitor_begin(monitor *monitor, bl_output *events);

/* Each of these is for one thread at a time. */
void monitor_count(monitor *monitor, uint64_t n_ok, uint64_t n_bad, uint64_t n_bytes);
void monitor_see(monitor *monitor, const bl_status_frame *frame);
void monitor_see_detail(monitor *monitor, const bl_frame_detail *detail, uint32_t mcs_set);
void monitor_see_scene(monitor *monitor, const double _Complex *r);
void monitor_see_bearing(monitor *monitor, const bl_status_track *bearing);

/* Not for a real-time thread. The second copies an `allocation` event's fields. */
void monitor_see_link(monitor *monitor, const bl_link_event *report);
void monitor_see_allocation(monitor *monitor, const json_t *fields);

/* Counts a receiver's frame, and sees it and its detail. */
void monitor_see_frame(monitor *monitor, const bl_frame *frame);

/* Stops the threads and clears the terminal's line. Call when the samples have ended. */
void monitor_stop(monitor *monitor);

/* Gives the last status, with the run's findings, or with NULL those of the levels alone. */
void monitor_end(monitor *monitor, const bl_finding *findings, int n_findings);

/* Call before the radio goes, and before the receiver does unless monitor_stop has been called. */
void monitor_close(monitor *monitor);

#endif
