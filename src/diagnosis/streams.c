/* Why frames of several streams fail. */
#include "diagnosis/inquiry.h"

static void on_frame(void *context, const bl_frame *frame)
{
    bl_stream_tally_add(context, frame);
}

static bl_stream_tally tally_excerpt(bl_inquiry *q)
{
    const bl_waveform_kind waveform = q->config->profile.waveform;
    bl_stream_tally tally = {0};
    if ((waveform != BL_WAVEFORM_OFDM && waveform != BL_WAVEFORM_WIFI) || !q->is_failing ||
        !(q->stats->n_frames_bad || q->stats->n_frames_skipped))
        return tally;
    bl_probe probe;
    if (bl_probe_open(&probe, q->radio, q->excerpt))
        bl_probe_receive(&probe, &q->given, on_frame, &tally);
    bl_probe_close(&probe);
    return tally;
}

bool bl_inquiry_check_streams(bl_inquiry *q)
{
    const bl_stream_tally t = q->streams ? *q->streams : tally_excerpt(q);
    const int m = q->config->n_antennas;
    if (2 * t.skips.counts[BL_SKIP_STREAMS] > t.n_frames)
        return bl_inquiry_report(
            q, "too-few-antennas",
            "Frames with up to %d streams were skipped: each stream needs an antenna, and this "
            "receiver has %d. Receive on more {{channels}}, or send fewer {{streams}}.",
            t.n_needed_antennas, m);
    /* An interferer raises the condition number too, where no antenna is left to null it. */
    return 2 * t.n_failed >= t.n_frames && bl_stream_tally_is_low_rank(&t) &&
           bl_inquiry_report(q, "low-rank",
                             "The channel's rank is too low for %d streams: its condition number "
                             "is %.0f dB. Look "
                             "for a splitter, a dead cable, or antennas that share one path%s. "
                             "Give each stream a "
                             "path of its own, or send fewer {{streams}}.",
                             t.n_failed_streams, t.condition_db,
                             m == t.n_failed_streams ? "; an interferer would need one more antenna"
                                                     : "");
}
