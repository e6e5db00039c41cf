/* Skipped frames, counted by their bl_skip_reason. */
#ifndef BEAMLOOP_DIAGNOSIS_SKIPS_H
#define BEAMLOOP_DIAGNOSIS_SKIPS_H

#include <beamloop/rx.h>

enum { BL_N_SKIP_REASONS = BL_SKIP_OTHER_HT + 1 };

typedef struct {
    uint64_t counts[BL_N_SKIP_REASONS];
} bl_skips;

/* As in events. */
extern const char *const bl_skip_reason_names[BL_N_SKIP_REASONS];

/* Appends a list such as "3 of 40 MHz, 1 of 802.11ac". */
void bl_skips_describe(const bl_skips *skips, char *text, size_t size);

#endif
