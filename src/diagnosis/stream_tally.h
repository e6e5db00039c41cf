/* What a run's failed frames showed, and why frames were skipped. */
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
    uint64_t n_bad;        /* with a bad CRC, of any count of streams */
    uint64_t n_ample;      /* those of them whose SINR was ample for their MCS */
    double ample_sinr_db;  /* their mean */
    bool has_lower_mcs;    /* than that of some bad frame */
} bl_stream_tally;

void bl_stream_tally_add(bl_stream_tally *tally, const bl_frame *frame);

/* Whether most bad frames had an SINR at which noise cannot be what broke them. */
static inline bool bl_stream_tally_is_ample(const bl_stream_tally *tally)
{
    return 2 * tally->n_ample > tally->n_bad;
}

/* Whether the failed frames came through a channel that cannot keep their streams apart. */
bool bl_stream_tally_is_low_rank(const bl_stream_tally *tally);

#endif
