/* What a run's frames of several streams showed, and why frames were skipped. */
#ifndef BEAMLOOP_DIAGNOSIS_STREAM_TALLY_H
#define BEAMLOOP_DIAGNOSIS_STREAM_TALLY_H

#include "diagnosis/skips.h"

/* Starts as all zero. */
typedef struct {
    uint64_t n_frames; /* of any kind */
    bl_skips skips;
    int n_needed_antennas; /* by those that had too many streams */
    uint64_t n_failed;     /* that had several streams, and a bad CRC */
    int n_failed_streams;  /* the most of those */
    double condition_db;   /* their mean */
} bl_stream_tally;

void bl_stream_tally_add(bl_stream_tally *tally, const bl_frame *frame);

/* Whether the failed frames came through a channel that cannot keep their streams apart. */
bool bl_stream_tally_is_low_rank(const bl_stream_tally *tally);

#endif
