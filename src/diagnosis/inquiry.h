/* One search for the reason why a run failed. */
#ifndef BEAMLOOP_DIAGNOSIS_INQUIRY_H
#define BEAMLOOP_DIAGNOSIS_INQUIRY_H

#include "diagnosis/trial.h"

#include <beamloop/diagnosis.h>

typedef struct {
    const bl_rx_config *config;
    const bl_rx_stats *stats;
    const bl_radio *radio;
    const bl_radio_info *info;
    const bl_excerpt *excerpt;
    const bl_stream_tally *streams; /* of the whole run, or NULL */
    const char *keys;               /* of the options that the command takes; NULL for all */
    bl_radio_stated stated;
    bl_finding *findings;
    int n_findings;
    bl_finding suspicion; /* a wrong setting whose correction shows headers alone */
    bl_probe probe;
    bl_reading given;       /* how the run read its samples */
    bl_trial baseline;      /* see bl_inquiry_baseline */
    bl_stream_tally frames; /* `streams`, or else the baseline's */
    bool has_baseline, is_failing;
    bool has_deep_null; /* once the front end has been checked */
} bl_inquiry;

/* Adds a finding. Returns true, so that a test can end with it. */
bool bl_inquiry_report(bl_inquiry *inquiry, const char *cause, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* What the run's own settings decode in the excerpt. The probe must be open. */
const bl_trial *bl_inquiry_baseline(bl_inquiry *inquiry);

/* Reports the first fault between the channels that it finds, or what limits a failing run's null.
 */
bool bl_inquiry_check_front_end(bl_inquiry *inquiry);

/* Reports too few antennas, or too low a rank, for the frames' streams. */
bool bl_inquiry_check_streams(bl_inquiry *inquiry);

/* Reads the excerpt again under other settings, and reports the first that shows frames. */
bool bl_inquiry_try_settings(bl_inquiry *inquiry);

/* The same for swapped I and Q alone, in a probe that is open. */
bool bl_inquiry_try_conjugate(bl_inquiry *inquiry);

/* The run's own reading, with the widest search for the carrier. */
bl_reading bl_inquiry_widest_reading(const bl_inquiry *inquiry);

/* For frames that lie so far off. Returns false if that is within the run's range. */
bool bl_inquiry_report_offset(bl_inquiry *inquiry, double cfo_cycles);

/* Says why a CDMA run failed: a limit of carrier, sample clock or fading, or else the detector. */
void bl_inquiry_check_cdma(bl_inquiry *inquiry);

/* Reports payloads that fail although their SINR is ample. */
bool bl_inquiry_check_checksums(bl_inquiry *inquiry);

/* The level of the loudest antenna. */
double bl_inquiry_strongest_dbfs(const bl_inquiry *inquiry);

#endif
