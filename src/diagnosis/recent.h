/* Diagnosis for one command, or of a part of a run. Another thread may be reading the radio
 * meanwhile. */
#ifndef BEAMLOOP_DIAGNOSIS_RECENT_H
#define BEAMLOOP_DIAGNOSIS_RECENT_H

#include "diagnosis/stream_tally.h"
#include "radio/excerpt.h"

#include <beamloop/diagnosis.h>

/* As bl_diagnose, but it suggests only the options in `keys`: names with spaces between them, or
 * NULL for all of a receiver's. */
int bl_diagnose_command(const bl_rx_config *config, const bl_rx_stats *stats, const bl_radio *radio,
                        const char *keys, bl_finding findings[BL_MAX_FINDINGS]);

/* The same with the counts and the samples of that part. Without `streams`, it decodes the
 * excerpt's frames to learn of theirs. */
int bl_diagnose_excerpt(const bl_rx_config *config, const bl_rx_stats *stats, const bl_radio *radio,
                        const bl_excerpt *excerpt, const bl_stream_tally *streams, const char *keys,
                        bl_finding findings[BL_MAX_FINDINGS]);

/* What the antennas' levels alone show, whatever the waveform. */
int bl_diagnose_levels(const bl_rx_stats *stats, const bl_radio *radio,
                       bl_finding findings[BL_MAX_FINDINGS]);

#endif
