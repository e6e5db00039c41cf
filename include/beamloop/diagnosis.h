/* Why a run decoded little or nothing, in plain words. */
#ifndef BEAMLOOP_DIAGNOSIS_H
#define BEAMLOOP_DIAGNOSIS_H

#include <beamloop/rx.h>

BL_BEGIN_DECLS

enum { BL_MAX_FINDINGS = 8 };

typedef struct {
    const char *cause; /* a fixed word, such as "clipping"; docs/diagnosis.md lists them */
    char message[400];
} bl_finding;

/*
 * Returns the number of findings, the likeliest first; 0 for a healthy run. Call it after
 * bl_rx_finish, with the radio that fed the receiver. It searches a stretch of that radio's samples
 * again under other settings, so a suggested setting is one that it has seen decode them.
 */
int bl_diagnose(const bl_rx_config *config, const bl_rx_stats *stats, const bl_radio *radio,
                bl_finding findings[BL_MAX_FINDINGS]);

BL_END_DECLS
#endif
