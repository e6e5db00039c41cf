#include "diagnosis/stream_tally.h"

#include "core/numeric.h"

/*
 * Independent Rayleigh paths between 2, 3 and 4 antennas at each end have mean condition numbers of
 * about 10, 15 and 18 dB. These limits lie 8 dB above them.
 */
static const double low_rank_db[BL_MAX_STREAMS + 1] = {[2] = 18, [3] = 23, [4] = 26};

/* Stands in for a singular channel's. */
static const double max_condition_db = 100;

void bl_stream_tally_add(bl_stream_tally *t, const bl_frame *frame)
{
    const int n_streams = BL_MIN(frame->mode.n_streams, BL_MAX_STREAMS);
    t->n_frames++;
    t->skips.counts[frame->skip_reason] += frame->status == BL_FRAME_SKIPPED;
    if (frame->skip_reason == BL_SKIP_STREAMS) {
        t->n_needed_antennas = BL_MAX(t->n_needed_antennas, n_streams);
    } else if (frame->status == BL_FRAME_BAD_CRC && n_streams > 1 && !isnan(frame->condition_db)) {
        t->n_failed++;
        t->n_failed_streams = BL_MAX(t->n_failed_streams, n_streams);
        t->condition_db +=
            (BL_MIN(frame->condition_db, max_condition_db) - t->condition_db) / (double)t->n_failed;
    }
}

bool bl_stream_tally_is_low_rank(const bl_stream_tally *t)
{
    return t->n_failed && t->condition_db > low_rank_db[t->n_failed_streams];
}
