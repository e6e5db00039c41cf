/* Names the limit that a CDMA user has passed: carrier offset, sample clock or fading. */
#include "diagnosis/inquiry.h"

#include "core/message.h"
#include "core/numeric.h"
#include "diagnosis/drift.h"
#include "multiuser/detectors.h"

/* 10 dB after despreading, on one path and antenna: 5 dB more than QPSK at rate 1/2 needs. */
static const double strong_sinr = 10;

/* A change is blamed if it is above the noise, and above this. Empirical: a still channel's is
 * less. */
static const double min_change = 0.02;

/* Every detector is tested at 40 ppm. The rest is room for the measurement's error. */
static const double min_clock_ppm = 60;

/* The clock is blamed if it explains two thirds of the change. Fading paths mimic less. Empirical.
 */
static const double max_share_beside_clock = 1.0 / 3;

/*
 * So fast a change counts as noise in the SINR, and the contrast stands in for that. Below the
 * least SINR, noise could mimic the change. Both are empirical.
 */
static const double gross_change = 0.4, min_measuring_sinr = 0.5;

enum { WINDOW_PHASES = 4 }; /* tried where the run has found chirps; a limit of time */

static bool check_drift(bl_inquiry *q, const bl_drift *d)
{
    const bl_rx_config *c = q->config;
    const bl_detector_kind usual = bl_detector_for(c->profile.waveform, BL_DETECTOR_DEFAULT);
    char advice[100] = "";
    if (!c->profile.scheme && c->multiuser.detector && c->multiuser.detector != usual)
        bl_message_append(advice, sizeof advice, " {{detector %s}} may bear more.",
                          bl_detector_names[usual]);
    const double least = fmax(min_change, 1 / d->sinr);
    if (fabs(d->clock_ppm) > min_clock_ppm && d->change_in_step > least &&
        d->change < max_share_beside_clock * d->change_in_step)
        return bl_inquiry_report(
            q, "sample-clock",
            "The sample clocks are too far apart: the user is strong, at %.0f dB after "
            "despreading, but its clock is about %+.0f ppm off. Check the sample rate at both "
            "ends, or give the radios one reference.%s",
            bl_to_db(d->sinr), 10 * round(d->clock_ppm / 10), advice);
    return d->change > least &&
           bl_inquiry_report(
               q, "fast-fading",
               "The channel changes too fast: the user is strong, at %.0f dB after despreading, "
               "but %.0f%% of its signal changes within %.1f ms. More power will not help: use "
               "shorter symbols (a higher rate or fewer chips), or more antennas.%s",
               bl_to_db(d->sinr), 100 * fmin(d->change, 1), 1e3 * d->chirp_s, advice);
}

/* The usual probe is shorter than a DS-CDMA header, so the widest search is made again here. */
static bool check_far_carrier(bl_inquiry *q)
{
    const bl_reading wide = bl_inquiry_widest_reading(q);
    bl_drift d;
    return bl_drift_measure(&d, &q->probe, &wide, 1) && bl_probe_count(&q->probe, &wide) &&
           bl_inquiry_report_offset(q, d.cfo_cycles);
}

static bool check_limits(bl_inquiry *q)
{
    bl_drift d;
    if (q->stats->n_detected && bl_drift_measure(&d, &q->probe, &q->given, WINDOW_PHASES)) {
        if (d.missed_carrier && bl_inquiry_report_offset(q, d.cfo_cycles))
            return true;
        if (d.change > gross_change && d.sinr > min_measuring_sinr)
            d.sinr = fmax(d.sinr, d.contrast);
        if (d.sinr > strong_sinr)
            return check_drift(q, &d);
    }
    return !q->stats->n_headers_ok && check_far_carrier(q);
}

bool bl_inquiry_check_cdma_limits(bl_inquiry *q)
{
    const bool found = bl_probe_open_whole(&q->probe, q->radio, q->excerpt, &q->config->profile) &&
                       check_limits(q);
    bl_probe_close(&q->probe);
    return found;
}
