/* One search for the reason why a run failed. */
#ifndef BEAMLOOP_DIAGNOSIS_INQUIRY_H
#define BEAMLOOP_DIAGNOSIS_INQUIRY_H

#include "diagnosis/probe.h"
#include "diagnosis/stream_tally.h"

#include <beamloop/diagnosis.h>

typedef struct {
    const bl_rx_config *config;
    const bl_rx_stats *stats;
    const bl_radio *radio;
    const bl_radio_info *info;
    const bl_excerpt *excerpt;
    const bl_stream_tally *streams; /* of the whole run, or NULL */
    bl_finding *findings;
    int n_findings;
    bl_probe probe;
    bl_reading given; /* how the run read its samples */
    bool is_failing;
    bool has_deep_null; /* once the front end has been checked */
} bl_inquiry;

/* Adds a finding. Returns true, so that a test can end with it. */
bool bl_inquiry_report(bl_inquiry *inquiry, const char *cause, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Reports the first fault between the channels that it finds, or what limits a failing run's null.
 */
bool bl_inquiry_check_front_end(bl_inquiry *inquiry);

/* Reports too few antennas, or too low a rank, for the frames' streams. */
bool bl_inquiry_check_streams(bl_inquiry *inquiry);

/* Reads the excerpt again under other settings, and reports the first that shows frames. */
bool bl_inquiry_try_settings(bl_inquiry *inquiry);

/* The run's own reading, with the widest search for the carrier. */
bl_reading bl_inquiry_widest_reading(const bl_inquiry *inquiry);

/* For frames that lie so far off. Returns false if that is within a CDMA run's range. */
bool bl_inquiry_report_offset(bl_inquiry *inquiry, double cfo_cycles);

/* Reports a CDMA user whose carrier, sample clock or fading is past what the receiver follows. */
bool bl_inquiry_check_cdma_limits(bl_inquiry *inquiry);

#endif
