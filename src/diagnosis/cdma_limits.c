/* Names the limit that a CDMA user has passed: carrier offset, sample clock, fading or detector. */
#include "diagnosis/advice.h"

#include "core/numeric.h"
#include "core/text.h"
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

enum { SEARCHED_USERS = 4 }; /* the first, where the run's own is missing; a limit of time */
enum { GUESSED_USERS = 4 };  /* for a decorrelator that was told of none */

static bl_advice try_detector(bl_inquiry *q, bl_detector_kind detector, int n_users)
{
    bl_reading r = q->given;
    r.rx.multiuser = (bl_multiuser){.detector = detector, .n_users = n_users};
    return bl_advise(q, &r);
}

/* The default detector, or 0 if the run had it already. */
static bl_detector_kind untried_default(const bl_rx_config *c)
{
    const bl_detector_kind usual = bl_detector_for(c->profile.waveform, BL_DETECTOR_DEFAULT);
    return !c->profile.scheme && c->multiuser.detector && c->multiuser.detector != usual
               ? usual
               : BL_DETECTOR_DEFAULT;
}

static const char *advise_default(bl_inquiry *q, char *text, size_t size)
{
    const bl_detector_kind usual = untried_default(q->config);
    const bl_advice advice =
        usual ? try_detector(q, usual, q->config->multiuser.n_users) : (bl_advice){0};
    if (*advice.text)
        bl_text_append(text, size, " As it is, %s.", advice.text);
    return text;
}

static bool check_drift(bl_inquiry *q, const bl_drift *d)
{
    char advice[sizeof q->findings->message] = "";
    const double least = fmax(min_change, 1 / d->sinr);
    if (fabs(d->clock_ppm) > min_clock_ppm && d->change_in_step > least &&
        d->change < max_share_beside_clock * d->change_in_step)
        return bl_inquiry_report(
            q, "sample-clock",
            "The sample clocks are too far apart: the user is strong, at %.0f dB after "
            "despreading, but its clock is about %+.0f ppm off. Check the sample rate at both "
            "ends, or give the radios one reference.%s",
            bl_to_db(d->sinr), 10 * round(d->clock_ppm / 10),
            advise_default(q, advice, sizeof advice));
    return d->change > least &&
           bl_inquiry_report(
               q, "fast-fading",
               "The channel changes too fast: the user is strong, at %.0f dB after despreading, "
               "but %.0f%% of its signal changes within %.1f ms. More power will not help: use "
               "shorter symbols (a higher rate or fewer chips), or more antennas.%s",
               bl_to_db(d->sinr), 100 * fmin(d->change, 1), 1e3 * d->chirp_s,
               advise_default(q, advice, sizeof advice));
}

/* The usual probe is shorter than a DS-CDMA header, so the widest search is made again here. */
static bool check_far_carrier(bl_inquiry *q)
{
    const bl_reading wide = bl_inquiry_widest_reading(q);
    bl_drift d;
    return bl_drift_measure(&d, &q->probe, &wide, 1) && bl_probe_count(&q->probe, &wide) &&
           bl_inquiry_report_offset(q, d.cfo_cycles);
}

/* Sets strong_db, if the user is strong. */
static bool check_limits(bl_inquiry *q, double *strong_db)
{
    bl_drift d;
    if (q->stats->n_detected && bl_drift_measure(&d, &q->probe, &q->given, WINDOW_PHASES)) {
        if (d.missed_carrier && bl_inquiry_report_offset(q, d.cfo_cycles))
            return true;
        if (d.change > gross_change && d.sinr > min_measuring_sinr)
            d.sinr = fmax(d.sinr, d.contrast);
        if (d.sinr > strong_sinr) {
            *strong_db = bl_to_db(d.sinr);
            return check_drift(q, &d);
        }
    }
    return !q->stats->n_headers_ok && check_far_carrier(q);
}

static bool check_detector(bl_inquiry *q)
{
    const bl_rx_config *c = q->config;
    const bl_multiuser *u = &c->multiuser;
    const bl_detector_kind usual = untried_default(c);
    const bl_advice first = usual ? try_detector(q, usual, u->n_users) : (bl_advice){0};
    bl_advice advice = first;
    if (!*advice.text && c->profile.scheme && u->detector != BL_DETECTOR_DECORRELATOR)
        advice = try_detector(q, BL_DETECTOR_DECORRELATOR,
                              u->n_users ? u->n_users : BL_MAX(c->user + 1, GUESSED_USERS));
    else if (!*advice.text && !c->profile.scheme && c->profile.waveform == BL_WAVEFORM_MC_DS_CDMA &&
             u->detector != BL_DETECTOR_MSINR)
        advice = try_detector(q, BL_DETECTOR_MSINR, u->n_users);
    if (*advice.text)
        return bl_inquiry_report(
            q, "detector",
            "Preambles are found, but this detector loses the frames to other users or an "
            "interferer: %s.",
            advice.text);
    return first.is_untested &&
           bl_inquiry_report(
               q, "detector",
               "Preambles are found, but the %s detector loses the frames: other users may swamp "
               "it. The frames are too long to try the default detector on them here.",
               bl_detector_names[u->detector]);
}

static bool check_other_users(bl_inquiry *q)
{
    bl_reading r = q->given;
    const int n_users = BL_MIN(bl_profile_n_codes(&r.rx.profile), SEARCHED_USERS);
    const int own = BL_MAX(q->config->user, 0);
    for (r.rx.user = 0; q->config->user != BL_EVERY_USER && r.rx.user < n_users; r.rx.user++) {
        if (r.rx.user == own || !bl_probe_count(&q->probe, &r))
            continue;
        const bl_advice advice = bl_advise(q, &r);
        if (*advice.text)
            return bl_inquiry_report(
                q, "no-signal",
                "No preamble of user %d was found: it is off, or hidden by far stronger users. "
                "Another user's %s.",
                own, advice.text);
    }
    return false;
}

static void report_lost_user(bl_inquiry *q, double strong_db)
{
    const char *parts = q->stats->n_headers_ok ? "payloads" : "headers";
    if (!q->stats->n_detected)
        bl_inquiry_report(
            q, "no-signal",
            "No preamble of user %d was found in %ju samples at %.0f dBFS. Check the sender's "
            "user number, frequency, transmit scheme and code length, and that it is on. Far "
            "stronger users can hide it too.",
            BL_MAX(q->config->user, 0), (uintmax_t)q->stats->n_samples,
            bl_inquiry_strongest_dbfs(q));
    else if (isfinite(strong_db))
        bl_inquiry_report(
            q, "low-sinr",
            "Preambles are strong, at %.0f dB after despreading, but %s fail: other users or "
            "bursts hit them, or the sender's profile or transmit scheme differs.",
            strong_db, parts);
    else
        bl_inquiry_report(
            q, "low-sinr",
            "Preambles are found, but %s fail: the signal is too weak, or the other users are too "
            "many for the code.",
            parts);
}

void bl_inquiry_check_cdma(bl_inquiry *q)
{
    double strong_db = NAN;
    const bool found =
        bl_probe_open_whole(&q->probe, q->radio, q->excerpt, &q->config->profile) &&
        (check_limits(q, &strong_db) ||
         (q->stats->n_detected ? check_detector(q)
                               : bl_inquiry_try_conjugate(q) || check_other_users(q)));
    bl_probe_close(&q->probe);
    if (!found && !bl_inquiry_check_checksums(q))
        report_lost_user(q, strong_db);
}
