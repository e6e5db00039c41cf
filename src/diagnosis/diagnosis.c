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
#include "diagnosis/barker.h"
#include "diagnosis/inquiry.h"
#include "diagnosis/recent.h"
#include "multiuser/detectors.h"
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
 * A clean CDMA signal has few distinct values, and so reaches its extremes again and again. It
 * counts as clipped only above the transmitter's own level, by this empirical margin.
 */
static const double cdma_clipping_over_tx_level_db = 2;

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

static double silence_dbfs(const bl_inquiry *q)
{
    const size_t sample_bytes = bl_sample_bytes(q->info->format);
    return sample_bytes == 2   ? silence_8_bit_dbfs
           : sample_bytes == 4 ? silence_16_bit_dbfs
                               : silence_float_dbfs;
}

static double strongest_dbfs(const bl_inquiry *q)
{
    double level = -INFINITY;
    for (int a = 0; a < q->config->n_antennas; a++)
        level = BL_MAX(level, q->stats->antennas[a].level_dbfs);
    return level;
}

static bool check_silence(bl_inquiry *q)
{
    return strongest_dbfs(q) < silence_dbfs(q) &&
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
    if (bl_profile_n_codes(&q->config->profile) &&
        antenna->level_dbfs < BL_TX_LEVEL_DBFS + cdma_clipping_over_tx_level_db)
        return false;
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
               many ? BL_SPELT(" The sample format is probably not cf32: try {{format sc16}}.")
                    : "") &&
           many;
}

static bool report_skipped(bl_inquiry *q)
{
    const uintmax_t count = q->stats->n_frames_skipped;
    if (q->config->user >= 0)
        return bl_inquiry_report(
            q, "skipped", "%ju frames were skipped, because they are other users': check {{user}}.",
            count);
    char kinds[250] = "";
    if (q->streams)
        bl_skips_describe(&q->streams->skips, kinds, sizeof kinds);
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

static bool check_cdma(bl_inquiry *q)
{
    const bl_rx_config *c = q->config;
    if (!bl_profile_n_codes(&c->profile))
        return false;
    if (bl_inquiry_check_cdma_limits(q))
        return true;
    const bl_detector_kind usual = bl_detector_for(c->profile.waveform, BL_DETECTOR_DEFAULT);
    if (!q->stats->n_detected)
        return bl_inquiry_report(
            q, "no-signal",
            "No preamble of user %d was found in %ju samples at %.0f dBFS. Check {{user}}, the "
            "frequency, any {{scheme}} and the code length, and that the sender is on. Far "
            "stronger "
            "users can hide it too.",
            BL_MAX(c->user, 0), (uintmax_t)q->stats->n_samples, strongest_dbfs(q));
    if (!c->profile.scheme && c->multiuser.detector && c->multiuser.detector != usual)
        return bl_inquiry_report(
            q, "detector",
            "Preambles are found, but the %s detector loses the frames: other users may swamp "
            "it, or be missing from {{users}}. Try {{detector %s}}.",
            bl_detector_names[c->multiuser.detector], bl_detector_names[usual]);
    const bool is_ds = c->profile.waveform == BL_WAVEFORM_MC_DS_CDMA;
    return bl_inquiry_report(
        q, "low-sinr",
        "Preambles are found, but %s fail: the signal is too weak, or the other users are too "
        "many for the code%s.",
        q->stats->n_headers_ok ? "payloads" : "headers",
        BL_SPELT(!is_ds              ? ""
                 : c->profile.scheme ? ". Check {{scheme}}; under users on the same time code, try "
                                       "{{detector decorrelator}}"
                                     : ". Check {{users}} and any {{scheme}}; under an interferer, "
                                       "try {{detector msinr}}"));
}

static void check_air(bl_inquiry *q)
{
    const bl_rx_stats *s = q->stats;
    const int m = q->config->n_antennas;
    const bl_scene scene = bl_scene_measure(q->excerpt, m);
    /* A strong wanted signal is a direction too, and shows as a good SINR on one antenna. */
    const bool jammed = scene.spread_db > 0 && !(s->bad_antenna_sinr_db > dominant_signal_sinr_db);
    const bl_combiner_kind combiner = q->config->combiner;
    const char *shift =
        q->given.oversampling > 1 || bl_radio_get_config(q->radio)->shift_hz
            ? BL_SPELT(" In a wide recording, check {{rate}}, and {{shift}} and its sign.")
            : "";
    if (jammed && !bl_combiner_rule_of(combiner)->nulls_interference)
        bl_inquiry_report(
            q, "combiner",
            "An interferer stands %.0f dB above the quietest direction, and this combiner does "
            "not null it. Use {{combiner max-sinr}}.",
            scene.spread_db);
    else if (jammed && scene.full_rank && !q->has_deep_null)
        bl_inquiry_report(
            q, "interferers",
            "Interference comes from every direction that the array can tell apart: there are "
            "probably more interferers than %d antennas can null (%d at most). Add antennas, or "
            "change frequency.",
            m, m - 1);
    else if (s->n_frames_bad && isfinite(s->bad_sinr_db))
        bl_inquiry_report(
            q, "low-sinr",
            "Headers decode but payloads fail, at an SINR of %.1f dB after combining. Use a "
            "lower {{mcs}} or more signal; if the channel changes fast, shorter packets%s.%s",
            s->bad_sinr_db,
            q->config->profile.waveform == BL_WAVEFORM_OFDM && !q->config->profile.dense_pilots
                ? BL_SPELT(" or {{profile ofdm-fast}}")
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
            (uintmax_t)s->n_samples, strongest_dbfs(q),
            jammed ? "an interferer that the array can null" : "noise or a foreign signal",
            m == 1 ? " One antenna cannot null an interferer." : "", shift);
}

static void check_health(bl_inquiry *q)
{
    const bl_rx_stats *s = q->stats;
    uint64_t n_dropped = 0;
    for (int stage = 0; stage < BL_STAGE_COUNT; stage++)
        n_dropped += stage == BL_STAGE_RADIO ? 0 : s->n_dropped[stage];
    if (n_dropped)
        bl_inquiry_report(
            q, "overload",
            "The computer fell behind, and %ju samples were dropped. Lower the rate, or write "
            "to a faster disk.",
            (uintmax_t)n_dropped);
    for (int a = 0; a < q->config->n_antennas; a++)
        if (s->antennas[a].level_dbfs < strongest_dbfs(q) - dead_antenna_db)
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
    return bl_diagnose_excerpt(config, stats, radio, bl_radio_excerpt(radio), NULL, findings);
}

int bl_diagnose_excerpt(const bl_rx_config *config, const bl_rx_stats *stats, const bl_radio *radio,
                        const bl_excerpt *excerpt, const bl_stream_tally *streams,
                        bl_finding findings[BL_MAX_FINDINGS])
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    bl_inquiry q = {.config = config,
                    .stats = stats,
                    .radio = radio,
                    .info = info,
                    .excerpt = excerpt,
                    .streams = streams,
                    .findings = findings,
                    .given = {.rx = *config,
                              .format = info->format,
                              .n_channels = info->n_channels,
                              .conjugate = bl_radio_get_config(radio)->conjugate,
                              .oversampling = info->rate_hz / info->signal_rate_hz}};
    q.given.rx.user = bl_profile_n_codes(&config->profile) ? config->user : -1;
    q.given.rx.multiuser = (bl_multiuser){0};
    q.given.rx.cfo_tracker = BL_CFO_PILOTS;
    q.given.rx.combiner = BL_COMBINER_MAX_SINR;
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
    if (failing && (check_silence(&q) || check_real(&q)))
        return q.n_findings;
    bool explained = check_invalid(&q);
    explained |= check_clipping(&q, failing ? failing_clipping_share : clipping_share);
    q.is_failing = failing;
    explained |= failing && check_802_11b(&q);
    const bool blames_streams = bl_inquiry_check_streams(&q);
    explained = explained || blames_streams || bl_inquiry_check_front_end(&q);
    if (failing && !blames_streams && !check_frames(&q) && !explained && !check_cdma(&q))
        check_air(&q);
    check_health(&q);
    return q.n_findings;
}
