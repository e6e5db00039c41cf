#include "diagnosis/stream_tally.h"

#include "core/numeric.h"

/*
 * Independent Rayleigh paths between 2, 3 and 4 antennas at each end have mean condition numbers of
 * about 10, 15 and 18 dB. These limits lie 8 dB above them.
 */
static const double low_rank_db[BL_MAX_STREAMS + 1] = {[2] = 18, [3] = 23, [4] = 26};

/* Stands in for a singular channel's. */
static const double max_condition_db = 100;

/* About 10 dB above what the convolutional code needs in white noise, to leave room for fading. */
static const double ample_db[BL_N_MCS] = {
    [BL_MCS_BPSK_1_2] = 12,   [BL_MCS_BPSK_3_4] = 15,   [BL_MCS_QPSK_1_2] = 15,
    [BL_MCS_QPSK_3_4] = 18,   [BL_MCS_16QAM_1_2] = 21,  [BL_MCS_16QAM_3_4] = 24,
    [BL_MCS_64QAM_2_3] = 28,  [BL_MCS_64QAM_3_4] = 29,  [BL_MCS_64QAM_5_6] = 31,
    [BL_MCS_256QAM_3_4] = 35, [BL_MCS_256QAM_5_6] = 37, [BL_MCS_DBPSK_1_2] = 15,
    [BL_MCS_DQPSK_1_2] = 18,  [BL_MCS_D8PSK_1_2] = 23};

static void add_bad(bl_stream_tally *t, const bl_frame *frame, int n_streams)
{
    const bl_mcs mcs = frame->packet.mcs;
    double sinr_db = fmin(frame->sinr_db, frame->effective_sinr_db); /* fmin passes over NaN */
    for (int s = 0; n_streams > 1 && s < n_streams; s++)
        sinr_db = fmin(sinr_db, frame->stream_sinr_db[s]);
    t->n_bad++;
    t->has_lower_mcs |= mcs != BL_MCS_BPSK_1_2 && mcs != BL_MCS_DBPSK_1_2;
    if ((unsigned)mcs < BL_N_MCS && isfinite(sinr_db) && sinr_db > ample_db[mcs])
        t->ample_sinr_db += (sinr_db - t->ample_sinr_db) / (double)++t->n_ample;
}

void bl_stream_tally_add(bl_stream_tally *t, const bl_frame *frame)
{
    const int n_streams = BL_MIN(frame->mode.n_streams, BL_MAX_STREAMS);
    t->n_frames++;
    t->skips.counts[frame->skip_reason] += frame->status == BL_FRAME_SKIPPED;
    if (frame->status == BL_FRAME_BAD_CRC)
        add_bad(t, frame, n_streams);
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
    return t->n_failed && !bl_stream_tally_is_ample(t) &&
           t->condition_db > low_rank_db[t->n_failed_streams];
}
