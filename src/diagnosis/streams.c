/* Why frames of several streams fail. */
#include "diagnosis/inquiry.h"

bool bl_inquiry_check_streams(bl_inquiry *q)
{
    const bl_stream_tally t = q->frames;
    const int m = q->config->n_antennas;
    if (2 * t.skips.counts[BL_SKIP_STREAMS] > t.n_frames)
        return bl_inquiry_report(
            q, "too-few-antennas",
            "Frames with up to %d streams were skipped: each stream needs an antenna, and this "
            "receiver has %d. Receive on more antennas, or send fewer streams.",
            t.n_needed_antennas, m);
    /* An interferer raises the condition number too, where no antenna is left to null it. */
    return 2 * t.n_failed >= t.n_frames && bl_stream_tally_is_low_rank(&t) &&
           bl_inquiry_report(
               q, "low-rank",
               "The channel's rank is too low for %d streams: its condition number is %.0f dB. "
               "Look for a splitter, a dead cable, or antennas that share one path%s. Give each "
               "stream a path of its own, or send fewer streams.",
               t.n_failed_streams, t.condition_db,
               m == t.n_failed_streams ? "; an interferer would need one more antenna" : "");
}
