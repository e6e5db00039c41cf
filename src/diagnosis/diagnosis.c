/*
 * Names the likely cause of a failed run, from its counts, its levels and an excerpt of its
 * samples.
 */
#include <beamloop/diagnosis.h>

#include "array/equalizer.h"
#include "core/error.h"
#include "core/message.h"
#include "core/numeric.h"
#include "core/text.h"
#include "diagnosis/advice.h"
#include "diagnosis/barker.h"
#include "diagnosis/recent.h"
#include "radio/sample_format.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/*
 * Below these, an integer format shows little but its lowest bit, which is -42.1 dBFS in 8 bits and
 * -90.3 dBFS in 16. Floats are silent only when they are as good as zero.
 */
static const double silence_8_bit_dbfs = -42, silence_16_bit_dbfs = -88, silence_float_dbfs = -200;

/* Under four times that amplitude, quantisation alone makes flat tops. */
static const double min_clipping_over_silence_db = 12;

/*
 * The share of clipped values that is reported, and the smaller one that is blamed when frames
 * fail. Empirical: lower ones would warn of clipping that the code corrects.
 */
static const double clipping_share = 0.01, failing_clipping_share = 0.002;

/*
 * Integers that are read as floats give NaN or huge values far more often than this, and a damaged
 * recording far less often. Empirical.
 */
enum { MISREAD_SAMPLES_PER_INVALID = 100 };

/*
 * A wanted signal with twice the power of all else on one antenna is itself the strongest
 * direction. The factor is empirical.
 */
static const double dominant_signal_sinr_db = 3;

/* The receivers remove DC in single precision. Empirical: all of them bear this much. */
static const double swamping_dc_db = 60;

/* Flat Rayleigh fading takes an antenna this far below its mean 0.1% of the time. */
static const double dead_antenna_db = 30;

bool bl_inquiry_report(bl_inquiry *q, const char *cause, const char *format, ...)
{
    if (q->n_findings == BL_MAX_FINDINGS)
        return true;
    bl_finding *finding = &q->findings[q->n_findings++];
    finding->cause = cause;
    va_list arguments;
    va_start(arguments, format);
    *finding->message = '\0';
    bl_message_vappend(finding->message, sizeof finding->message, format, arguments);
    va_end(arguments);
    return true;
}

const bl_trial *bl_inquiry_baseline(bl_inquiry *q)
{
    if (!q->has_baseline)
        q->baseline = bl_trial_run(&q->probe, &q->given);
    q->has_baseline = true;
    return &q->baseline;
}

static bl_advice advise(bl_inquiry *q, const bl_reading *reading)
{
    const bl_advice advice =
        bl_probe_open(&q->probe, q->radio, q->excerpt) ? bl_advise(q, reading) : (bl_advice){0};
    bl_probe_close(&q->probe);
    return advice;
}

static void tally_frames(bl_inquiry *q)
{
    if (q->streams) {
        q->frames = *q->streams;
    } else if (q->is_failing && (q->stats->n_frames_bad || q->stats->n_frames_skipped)) {
        if (bl_probe_open(&q->probe, q->radio, q->excerpt))
            q->frames = bl_inquiry_baseline(q)->tally;
        bl_probe_close(&q->probe);
    }
}

static double silence_dbfs(const bl_inquiry *q)
{
    const size_t sample_bytes = bl_sample_bytes(q->info->format);
    return sample_bytes == 2   ? silence_8_bit_dbfs
           : sample_bytes == 4 ? silence_16_bit_dbfs
                               : silence_float_dbfs;
}

double bl_inquiry_strongest_dbfs(const bl_inquiry *q)
{
    double level = -INFINITY;
    for (int a = 0; a < q->config->n_antennas; a++)
        level = BL_MAX(level, q->stats->antennas[a].level_dbfs);
    return level;
}

static bool check_silence(bl_inquiry *q)
{
    return bl_inquiry_strongest_dbfs(q) < silence_dbfs(q) &&
           bl_inquiry_report(
               q, "silence",
               "The input is silent: no antenna carries a signal, or even noise. Check the "
               "cables, the receive gain and the frequency.");
}

static bool check_real(bl_inquiry *q)
{
    bool has_i = false;
    for (int c = 0; c < q->info->n_channels; c++) {
        for (size_t i = 0; i < q->excerpt->n_samples; i++) {
            const bl_cf32 x = q->excerpt->channels[c][i];
            if (cimagf(x) != 0)
                return false;
            has_i |= x != q->excerpt->channels[c][0];
        }
    }
    return has_i &&
           bl_inquiry_report(
               q, "real-valued",
               "The samples are real-valued: Q is always zero, and a modem needs I and Q.");
}

static bool check_clipping(bl_inquiry *q, double min_share)
{
    int worst = 0;
    for (int a = 0; a < q->config->n_antennas; a++)
        if (q->stats->antennas[a].clipped_share > q->stats->antennas[worst].clipped_share)
            worst = a;
    const bl_antenna_stats *antenna = &q->stats->antennas[worst];
    return antenna->clipped_share > min_share &&
           antenna->level_dbfs > silence_dbfs(q) + min_clipping_over_silence_db &&
           bl_inquiry_report(
               q, "clipping",
               "The input is clipping: %.1f%% of antenna %d's values sit at their limit. Lower "
               "the gain, or add an attenuator.",
               100 * antenna->clipped_share, worst);
}

static bool check_invalid(bl_inquiry *q)
{
    uint64_t n_invalid = 0;
    for (int a = 0; a < q->config->n_antennas; a++)
        n_invalid += q->stats->antennas[a].n_invalid;
    const bool many =
        n_invalid > q->stats->n_samples / MISREAD_SAMPLES_PER_INVALID && !q->stats->n_frames_ok;
    return n_invalid &&
           bl_inquiry_report(
               q, many ? "format" : "invalid",
               "%ju values were NaN, infinite or huge, and were taken as 0.%s",
               (uintmax_t)n_invalid,
               many ? " The sample format is probably wrong, but no other one shows frames."
                    : "") &&
           many;
}

static bool report_skipped(bl_inquiry *q)
{
    const uintmax_t count = q->stats->n_frames_skipped;
    if (q->config->user >= 0 &&
        2 * q->frames.skips.counts[BL_SKIP_OTHER_USER] >= q->frames.n_frames) {
        const bl_advice advice = advise(q, &q->given);
        return bl_inquiry_report(q, "skipped",
                                 "%ju frames were skipped, because they are other users'%s%s.",
                                 count, *advice.text ? ": " : "", advice.text);
    }
    char kinds[250] = "";
    bl_skips_describe(&q->frames.skips, kinds, sizeof kinds);
    return bl_inquiry_report(
        q, "skipped", "%ju frames were skipped, because this receiver cannot decode them: %s.",
        count,
        *kinds ? kinds
               : "they have more streams than it has antennas, or are of "
                 "40 MHz, greenfield or 802.11ac");
}

static bool check_frames(bl_inquiry *q)
{
    const bl_rx_stats *s = q->stats;
    if (s->n_headers_unsupported > s->n_headers_ok)
        return bl_inquiry_report(
            q, "unsupported",
            "%ju headers name a version, MCS or length that this release does not know.",
            (uintmax_t)s->n_headers_unsupported);
    if (s->n_frames_skipped > s->n_frames_bad && !s->n_frames_ok)
        return report_skipped(q);
    return s->n_frames_cut_off && s->n_frames_cut_off == s->n_frames_bad &&
           s->n_frames_bad + s->n_frames_ok == s->n_detected &&
           bl_inquiry_report(q, "truncated",
                             "The input ends inside a frame: the recording is truncated.");
}

static bool check_802_11b(bl_inquiry *q)
{
    if (q->config->profile.waveform != BL_WAVEFORM_WIFI)
        return false;
    for (int c = 0; c < q->info->n_channels; c++)
        if (bl_has_barker_preamble(q->excerpt->channels[c], q->excerpt->n_samples,
                                   q->info->rate_hz))
            return bl_inquiry_report(q, "802.11b",
                                     "The input holds 802.11b, which spreads its bits and is not "
                                     "OFDM. The wifi profile decodes 802.11a, g and n.");
    return false;
}

bool bl_inquiry_check_checksums(bl_inquiry *q)
{
    return bl_stream_tally_is_ample(&q->frames) &&
           bl_inquiry_report(q, "checksum",
                             "Payloads fail their checksum at an SINR of %.1f dB, which is ample "
                             "for their MCS, so "
                             "the signal's strength is not the cause. The sender's checksum or "
                             "coding may be wrong, or "
                             "samples may be lost or hit inside the frames.",
                             q->frames.ample_sinr_db);
}

/* The run's own levels are of no use here, since such DC rounds them away. */
static bool check_dc(bl_inquiry *q)
{
    const size_t n = q->excerpt->n_samples;
    for (int a = 0; n && !q->stats->n_headers_ok && a < q->config->n_antennas; a++) {
        const bl_cf32 *x = q->excerpt->channels[a];
        double _Complex sum = 0;
        double energy = 0;
        for (size_t i = 0; i < n; i++) {
            sum += x[i] - x[0];
            energy += bl_power(x[i] - x[0]);
        }
        const double level_dbfs = bl_to_db(energy / (double)n - pow(cabs(sum) / (double)n, 2));
        const double over_db = q->stats->antennas[a].dc_dbfs - level_dbfs;
        if (level_dbfs > silence_dbfs(q) && over_db > swamping_dc_db)
            return bl_inquiry_report(
                q, "dc",
                "Antenna %d's DC offset stands %.0f dB above the rest, which can hide frames. "
                "Subtract the mean where the samples are made.",
                a, over_db);
    }
    return false;
}

/* Without proof, the combiner is still blamed if the array has a null to spare. */
static bool check_combiner(bl_inquiry *q, const bl_scene *scene)
{
    if (bl_combiner_rule_of(q->config->combiner)->nulls_interference)
        return false;
    bl_reading r = q->given;
    r.rx.combiner = BL_COMBINER_MAX_SINR;
    const bl_advice advice = advise(q, &r);
    return (advice.proof || !scene->full_rank) &&
           bl_inquiry_report(
               q, "combiner",
               "An interferer stands %.0f dB above the quietest direction, and this combiner does "
               "not null it%s%s.",
               scene->spread_db, *advice.text ? ": " : "",
               advice.proof ? advice.text : ". One that does decoded nothing in the stretch tried");
}

static void check_air(bl_inquiry *q)
{
    const bl_rx_stats *s = q->stats;
    const int m = q->config->n_antennas;
    const bl_scene scene = bl_scene_measure(q->excerpt, m);
    /* A strong wanted signal is a direction too, and shows as a good SINR on one antenna. */
    const bool jammed = scene.spread_db > 0 && !(s->bad_antenna_sinr_db > dominant_signal_sinr_db);
    const char *shift = bl_reading_oversampling(&q->given) > 1 || q->given.shift_hz
                            ? " In a wide recording, check the sample rate, and how far from the "
                              "centre the signal lies."
                            : "";
    if (bl_inquiry_check_checksums(q) || (jammed && check_combiner(q, &scene)))
        return;
    if (jammed && scene.full_rank && !q->has_deep_null)
        bl_inquiry_report(
            q, "interferers",
            "Interference comes from every direction that the array can tell apart: there are "
            "probably more interferers than %d antennas can null (%d at most). Add antennas, or "
            "change frequency.",
            m, m - 1);
    else if (s->n_frames_bad && isfinite(s->bad_sinr_db))
        bl_inquiry_report(
            q, "low-sinr",
            "Headers decode but payloads fail, at an SINR of %.1f dB after combining. Send with "
            "%smore power; if the channel changes fast, in shorter packets%s.%s",
            s->bad_sinr_db, q->frames.has_lower_mcs ? "a lower MCS or " : "",
            q->config->profile.waveform == BL_WAVEFORM_OFDM && !q->config->profile.dense_pilots
                ? ", or with the ofdm-fast profile at both ends"
                : "",
            shift);
    else if (s->n_detected)
        bl_inquiry_report(
            q, "low-sinr",
            "Preambles are found but their headers fail: the signal is too weak, or the "
            "sender's profile differs.%s",
            shift);
    else
        bl_inquiry_report(
            q, "no-signal",
            "No preamble was found in %ju samples at %.0f dBFS: they hold only %s, or a signal "
            "too weak or with another profile. Check the frequency, and that the sender is on.%s%s",
            (uintmax_t)s->n_samples, bl_inquiry_strongest_dbfs(q),
            jammed ? "an interferer that the array can null" : "noise or a foreign signal",
            m == 1 ? " One antenna cannot null an interferer." : "", shift);
}

static void check_load(bl_inquiry *q)
{
    const bl_rx_stats *s = q->stats;
    uint64_t n_dropped = 0;
    for (int stage = 0; stage < BL_STAGE_COUNT; stage++)
        n_dropped += stage == BL_STAGE_RADIO ? 0 : s->n_dropped[stage];
    if (n_dropped)
        bl_inquiry_report(
            q, "overload",
            "The computer fell behind, and %ju samples were dropped. Lower the rate%s.",
            (uintmax_t)n_dropped,
            s->n_dropped[BL_STAGE_OUTPUT] ? ", or write to a faster disk" : "");
}

static void check_health(bl_inquiry *q)
{
    check_load(q);
    for (int a = 0; a < q->config->n_antennas; a++)
        if (q->stats->antennas[a].level_dbfs < bl_inquiry_strongest_dbfs(q) - dead_antenna_db)
            bl_inquiry_report(q, "dead-antenna",
                              "Antenna %d is more than %.0f dB below the loudest: check its cable.",
                              a, dead_antenna_db);
}

int bl_diagnose_levels(const bl_rx_stats *stats, const bl_radio *radio,
                       bl_finding findings[BL_MAX_FINDINGS])
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    const bl_rx_config config = {.n_antennas = info->n_channels};
    bl_inquiry q = {.config = &config, .stats = stats, .info = info, .findings = findings};
    if (!check_silence(&q)) {
        check_clipping(&q, clipping_share);
        check_health(&q);
    }
    return q.n_findings;
}

int bl_diagnose(const bl_rx_config *config, const bl_rx_stats *stats, const bl_radio *radio,
                bl_finding findings[BL_MAX_FINDINGS])
{
    if (!BL_GIVEN(NULL, config && stats && radio && findings))
        return -1;
    return bl_diagnose_command(config, stats, radio, NULL, findings);
}

int bl_diagnose_command(const bl_rx_config *config, const bl_rx_stats *stats, const bl_radio *radio,
                        const char *keys, bl_finding findings[BL_MAX_FINDINGS])
{
    return bl_diagnose_excerpt(config, stats, radio, bl_radio_excerpt(radio), NULL, keys, findings);
}

int bl_diagnose_excerpt(const bl_rx_config *config, const bl_rx_stats *stats, const bl_radio *radio,
                        const bl_excerpt *excerpt, const bl_stream_tally *streams, const char *keys,
                        bl_finding findings[BL_MAX_FINDINGS])
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    bl_inquiry q = {.config = config,
                    .stats = stats,
                    .radio = radio,
                    .info = info,
                    .excerpt = excerpt,
                    .streams = streams,
                    .keys = keys,
                    .stated = bl_radio_get_stated(radio),
                    .findings = findings,
                    .given = {.rx = *config,
                              .format = info->format,
                              .n_channels = info->n_channels,
                              .conjugate = bl_radio_get_config(radio)->conjugate,
                              .rate_hz = info->rate_hz,
                              .shift_hz = bl_radio_get_config(radio)->shift_hz}};
    q.given.rx.rate_hz = info->signal_rate_hz;
    if (config->n_antennas != info->n_channels)
        return 0;
    if (!stats->n_samples) {
        check_health(&q);
        return q.n_findings;
    }
    const bool failing =
        2 * stats->n_frames_ok + stats->n_frames_skipped < stats->n_detected || !stats->n_frames_ok;
    /* Misread bytes make every other sign meaningless. */
    if (failing && !stats->n_frames_ok && 2 * stats->n_headers_ok <= stats->n_detected &&
        bl_inquiry_try_settings(&q))
        return q.n_findings;
    if (check_invalid(&q) || (failing && (check_dc(&q) || check_silence(&q) || check_real(&q)))) {
        check_load(&q);
        return q.n_findings;
    }
    bool explained = check_clipping(&q, failing ? failing_clipping_share : clipping_share);
    q.is_failing = failing;
    tally_frames(&q);
    explained |= failing && check_802_11b(&q);
    const bool blames_streams = bl_inquiry_check_streams(&q);
    explained = explained || blames_streams || bl_inquiry_check_front_end(&q);
    if (failing && !blames_streams && !check_frames(&q) && !explained)
        (bl_profile_n_codes(&config->profile) ? bl_inquiry_check_cdma : check_air)(&q);
    check_health(&q);
    return q.n_findings;
}
