#include <beamloop/diagnosis.h>

#include "core/numeric.h"
#include "core/text.h"
#include "diagnosis/probe.h"
#include "diagnosis/recent.h"
#include "multiuser/detectors.h"
#include "radio/sample_format.h"
#include "waveform/steering.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

typedef struct {
    const bl_rx_config *config;
    const bl_rx_stats *stats;
    const bl_radio *radio;
    const bl_radio_info *info;
    const bl_excerpt *excerpt;
    bl_finding *findings;
    int n_findings;
    bl_probe probe;
    bl_reading given; /* how the run read its samples */
} inquiry;

/* Returns true, so that a test can end with it. */
__attribute__((format(printf, 3, 4))) static bool report(inquiry *q, const char *cause,
                                                         const char *format, ...)
{
    if (q->n_findings == BL_MAX_FINDINGS)
        return true;
    bl_finding *finding = &q->findings[q->n_findings++];
    finding->cause = cause;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(finding->message, sizeof finding->message, format, arguments);
    va_end(arguments);
    return true;
}

/* Below this, an integer format shows little but its lowest bit. */
static double silence_dbfs(const inquiry *q)
{
    const size_t sample_bytes = bl_sample_bytes(q->info->format);
    return sample_bytes == 2 ? -42 : sample_bytes == 4 ? -88 : -200;
}

static double loudest_dbfs(const inquiry *q)
{
    double level = -INFINITY;
    for (int a = 0; a < q->config->n_antennas; a++)
        level = BL_MAX(level, q->stats->antennas[a].level_dbfs);
    return level;
}

static bool check_silence(inquiry *q)
{
    return loudest_dbfs(q) < silence_dbfs(q) &&
           report(q, "silence",
                  "The input is silent: no antenna carries a signal, or even noise. Check the "
                  "cables, the receive gain and the frequency.");
}

static bool finds(inquiry *q, const bl_reading *reading)
{
    return bl_probe_count(&q->probe, reading) > 0;
}

static bool try_conjugate(inquiry *q)
{
    bl_reading r = q->given;
    r.conjugate = !r.conjugate;
    return finds(q, &r) && report(q, "iq-swapped",
                                  "I and Q are swapped, which mirrors the spectrum: frames appear "
                                  "%s --conjugate.",
                                  r.conjugate ? "with" : "without");
}

static bool try_offset(inquiry *q)
{
    bl_reading r = q->given;
    const bl_profile profile = bl_profile_resolve(&r.rx.profile);
    int n_used = 0;
    for (int k = 0; k < BL_MAX_FFT; k++)
        n_used += profile.used[k];
    const bool in_symbol_rates = profile.waveform == BL_WAVEFORM_MC_DS_CDMA;
    const int n_period = in_symbol_rates
                             ? profile.cdma.n_chips * (profile.cdma.chip_samples + profile.n_prefix)
                             : profile.n_fft;
    r.rx.cfo_range_subcarriers =
        profile.waveform == BL_WAVEFORM_WIFI || in_symbol_rates ? 4 : floor(n_used / 4.0);
    if (!finds(q, &r))
        return false;
    const double offset = q->probe.cfo_cycles * n_period;
    return report(q, "offset",
                  "The carrier offset is out of range: frames lie %+.0f Hz (%+.1f %s) off "
                  "centre. Retune, or add --cfo-range %.0f.",
                  q->probe.cfo_cycles * q->config->rate_hz, offset,
                  in_symbol_rates ? "symbol rates" : "subcarriers",
                  BL_MIN(ceil(fabs(offset)) + 1, r.rx.cfo_range_subcarriers));
}

static bool report_layout(inquiry *q, const bl_reading *r)
{
    const bool format = r->format != q->given.format;
    const bool channels = r->n_channels != q->given.n_channels;
    char options[100] = "";
    if (format)
        bl_text_append(options, sizeof options, " --format %s", bl_format_names[r->format]);
    if (channels)
        bl_text_append(options, sizeof options, " --channels %d", r->n_channels);
    if (r->rx.profile.waveform != q->given.rx.profile.waveform)
        bl_text_append(options, sizeof options, " --profile %s", bl_profile_name(&r->rx.profile));
    const bool labelled = bl_text_ends_with(bl_radio_path(q->radio, 0), ".sigmf-meta");
    return report(q, format ? "format" : "channels",
                  "The %s wrong: the input was read as %s with %d channel(s), but frames appear "
                  "with%s%s.",
                  format && channels ? "sample format and the channel count are"
                  : format           ? "sample format is"
                                     : "channel count is",
                  bl_format_names[q->given.format], q->given.n_channels, options,
                  labelled ? ". Correct the SigMF metadata" : "");
}

/* A wrong layout can show frames too, such as every other channel's, so the best one counts. */
static bool try_layouts(inquiry *q, const bl_reading *base, int max_channels)
{
    bl_reading r = *base, best = *base;
    double best_merit = 0;
    r.rx.n_antennas = 1;
    for (r.format = BL_FORMAT_CF32; r.format < BL_FORMAT_COUNT; r.format++) {
        if (r.format != q->given.format &&
            !bl_format_is_plausible(r.format, q->probe.bytes, q->probe.n_bytes))
            continue;
        for (r.n_channels = 1; r.n_channels <= BL_MAX_ANTENNAS; r.n_channels++) {
            const bool usual = r.n_channels <= 4 || r.n_channels == 8 || r.n_channels == 16;
            const bool same_channels = r.n_channels == q->given.n_channels;
            const bool same_format = r.format == q->given.format;
            if ((same_format && same_channels) || (!same_format && !same_channels && !usual))
                continue;
            if ((!same_channels && r.n_channels > max_channels) || !finds(q, &r))
                continue;
            const double merit = 1.0 + same_format + same_channels + 0.1 / r.n_channels +
                                 (double)bl_sample_bytes(r.format);
            if (merit > best_merit) {
                best_merit = merit;
                best = r;
            }
        }
    }
    return best_merit > 0 && report_layout(q, &best);
}

static bl_reading with_profile(const inquiry *q, const char *name)
{
    bl_reading r = q->given;
    bl_profile_load(&r.rx.profile, name, NULL);
    r.rx.cfo_range_subcarriers = 0;
    r.rx.user = -1;
    r.oversampling = 1;
    return r;
}

static bool try_waveforms(inquiry *q, bool is_file)
{
    for (int i = 0; bl_profile_names[i]; i++) {
        const bl_reading r = with_profile(q, bl_profile_names[i]);
        if (r.rx.profile.waveform == q->given.rx.profile.waveform || r.rx.profile.dense_pilots)
            continue;
        if (finds(q, &r))
            return report(q, "profile", "The profile is wrong: frames appear with --profile %s.",
                          bl_profile_names[i]);
        if (is_file && try_layouts(q, &r, 0))
            return true;
    }
    return false;
}

static bool try_pilots(inquiry *q)
{
    static const char *const options[] = {"ofdm", "ofdm-fast", "ofdm-fast --set differential=yes"};
    bl_reading r = q->given;
    bl_profile *p = &r.rx.profile;
    for (int i = 0; p->waveform == BL_WAVEFORM_OFDM && i < BL_COUNT(options); i++) {
        p->dense_pilots = i > 0;
        p->differential = i > 1;
        if (finds(q, &r))
            return report(q, "profile", "The pilots differ: frames appear with --profile %s.",
                          options[i]);
    }
    return false;
}

static bool try_schemes(inquiry *q)
{
    /* The others' frames look like one of these. */
    static const bl_scheme schemes[] = {BL_SCHEME_NONE, BL_SCHEME_BEAMFORM, BL_SCHEME_STTD,
                                        BL_SCHEME_DSTS};
    bl_reading r = q->given;
    for (int i = 0; i < BL_COUNT(schemes); i++) {
        r.rx.profile.scheme = schemes[i];
        if (schemes[i] != q->given.rx.profile.scheme && bl_profile_check(&r.rx.profile, NULL) &&
            finds(q, &r))
            return report(
                q, "profile", "The transmit scheme differs: frames appear %s --scheme%s%s.",
                i ? "with" : "without", i ? " " : "", i ? bl_scheme_names[schemes[i]] : "");
    }
    return false;
}

static bool try_grids(inquiry *q)
{
    bl_reading r = with_profile(q, "ofdm");
    bl_profile *p = &r.rx.profile;
    r.rx.n_antennas = 1;
    for (p->n_fft = BL_MIN_FFT; p->n_fft <= BL_MAX_FFT; p->n_fft *= 2) {
        for (int share = 4; share <= 16; share *= 2) {
            p->n_prefix = p->n_fft / share;
            if (finds(q, &r))
                return report(q, "profile",
                              "The profile is wrong: frames appear with --profile ofdm --set "
                              "fft=%d --set prefix=%d.",
                              p->n_fft, p->n_prefix);
            /* The sync field does not depend on the prefix. */
            if (!q->probe.n_triggers)
                break;
        }
    }
    return false;
}

static bool try_rates(inquiry *q)
{
    static const double ratios[] = {1, 2, 4, 1.25, 1.5, 1.536, 2.5, 3, 5, 8, 10, 0.8};
    bl_reading r = q->given;
    r.rx.n_antennas = 1;
    for (int i = 0; i < BL_COUNT(ratios); i++) {
        r.oversampling = ratios[i];
        if (r.oversampling == q->given.oversampling || !finds(q, &r))
            continue;
        /* The standard fixes wifi's own rate; otherwise the samples' rate is the better known. */
        if (r.rx.profile.waveform == BL_WAVEFORM_WIFI)
            return report(q, "rate", "The sample rate is wrong: frames appear with --rate %.10g.",
                          ratios[i] * q->config->rate_hz);
        return report(q, "rate",
                      "The signal is not at the rate assumed: frames appear with --rate %.10g "
                      "--signal-rate %.10g.",
                      q->info->rate_hz, q->info->rate_hz / ratios[i]);
    }
    return false;
}

/* Samples at twice the rate also decode as two channels, but only they change this slowly. */
static bool is_oversampled(const bl_excerpt *excerpt)
{
    const bl_cf32 *x = excerpt->channels[0];
    double _Complex match = 0;
    double power = 0;
    for (size_t i = 1; i < excerpt->n_samples; i++) {
        match += x[i] * conjf(x[i - 1]);
        power += bl_power(x[i]);
    }
    return cabs(match) > 0.66 * power;
}

static bool check_real(inquiry *q)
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
           report(q, "real-valued",
                  "The samples are real-valued: Q is always zero, and a modem needs I and Q.");
}

static bool check_settings(inquiry *q)
{
    const bool is_file = bl_radio_path(q->radio, 0) != NULL;
    const bool rates_first = q->given.oversampling != 1 || is_oversampled(q->excerpt);
    const bool found =
        bl_probe_open(&q->probe, q->radio, q->excerpt) && !finds(q, &q->given) &&
        ((q->stats->n_detected && (try_schemes(q) || try_pilots(q))) || try_conjugate(q) ||
         try_offset(q) || (rates_first && try_rates(q)) ||
         (is_file && try_layouts(q, &q->given, BL_MAX_ANTENNAS)) || try_waveforms(q, is_file) ||
         (!rates_first && try_rates(q)) || try_grids(q));
    bl_probe_close(&q->probe);
    return found;
}

static bool check_clipping(inquiry *q, double min_share)
{
    int worst = 0;
    for (int a = 0; a < q->config->n_antennas; a++)
        if (q->stats->antennas[a].clipped_share > q->stats->antennas[worst].clipped_share)
            worst = a;
    const bl_antenna_stats *antenna = &q->stats->antennas[worst];
    /* A clean CDMA signal has few distinct values, and so reaches its extremes again and again. */
    if (bl_profile_n_codes(&q->config->profile) && antenna->level_dbfs < BL_TX_LEVEL_DBFS + 2)
        return false;
    return antenna->clipped_share > min_share && antenna->level_dbfs > silence_dbfs(q) + 12 &&
           report(q, "clipping",
                  "The input is clipping: %.1f%% of antenna %d's values sit at their limit. Lower "
                  "the gain, or add an attenuator.",
                  100 * antenna->clipped_share, worst);
}

static bool check_invalid(inquiry *q)
{
    uint64_t n_invalid = 0;
    for (int a = 0; a < q->config->n_antennas; a++)
        n_invalid += q->stats->antennas[a].n_invalid;
    const bool many = n_invalid > q->stats->n_samples / 100 && !q->stats->n_frames_ok;
    return n_invalid &&
           report(q, many ? "format" : "invalid",
                  "%ju values were NaN, infinite or huge, and were taken as 0.%s",
                  (uintmax_t)n_invalid,
                  many ? " The sample format is probably not cf32: try --format sc16." : "") &&
           many;
}

static bool check_frames(inquiry *q)
{
    const bl_rx_stats *s = q->stats;
    if (s->n_headers_unsupported > s->n_headers_ok)
        return report(q, "unsupported",
                      "%ju headers name a version, MCS or length that this release does not know.",
                      (uintmax_t)s->n_headers_unsupported);
    if (s->n_frames_skipped > s->n_frames_bad && !s->n_frames_ok)
        return report(q, "skipped", "%ju frames were skipped, because they are %s.",
                      (uintmax_t)s->n_frames_skipped,
                      q->config->user >= 0 ? "other users': check --user" : "802.11n or later");
    return s->n_frames_cut_off && s->n_frames_cut_off == s->n_frames_bad &&
           s->n_frames_bad + s->n_frames_ok == s->n_detected &&
           report(q, "truncated", "The input ends inside a frame: the recording is truncated.");
}

static bool check_cdma(inquiry *q)
{
    const bl_rx_config *c = q->config;
    if (!bl_profile_n_codes(&c->profile))
        return false;
    const bl_detector_kind usual = bl_detector_for(c->profile.waveform, BL_DETECTOR_DEFAULT);
    if (!q->stats->n_detected)
        return report(
            q, "no-signal",
            "No preamble of user %d was found in %ju samples at %.0f dBFS. Check --user, the "
            "frequency, any --scheme and the code length, and that the sender is on. Far stronger "
            "users can hide it too.",
            BL_MAX(c->user, 0), (uintmax_t)q->stats->n_samples, loudest_dbfs(q));
    if (!c->profile.scheme && c->multiuser.detector && c->multiuser.detector != usual)
        return report(
            q, "detector",
            "Preambles are found, but the %s detector loses the frames: other users may swamp "
            "it, or be missing from --users. Try --detector %s.",
            bl_detector_names[c->multiuser.detector], bl_detector_names[usual]);
    const bool is_ds = c->profile.waveform == BL_WAVEFORM_MC_DS_CDMA;
    return report(
        q, "low-sinr",
        "Preambles are found, but %s fail: the signal is too weak, or the other users are too "
        "many for the code%s.",
        q->stats->n_headers_ok ? "payloads" : "headers",
        !is_ds ? ""
        : c->profile.scheme
            ? ". Check --scheme; under users on the same time code, try --detector decorrelator"
            : ". Check --users and any --scheme; under an interferer, try --detector msinr");
}

static void check_air(inquiry *q)
{
    const bl_rx_stats *s = q->stats;
    const int m = q->config->n_antennas;
    const bl_scene scene = bl_scene_survey(q->excerpt, m);
    /* A strong wanted signal is a direction too, and shows as a good SINR on one antenna. */
    const bool jammed = scene.spread_db > 0 && !(s->bad_antenna_sinr_db > 3);
    const bl_combiner_kind combiner = q->config->combiner;
    const char *shift = q->given.oversampling > 1 || bl_radio_get_config(q->radio)->shift_hz
                            ? " In a wide recording, check --rate, and --shift and its sign."
                            : "";
    if (jammed && (combiner == BL_COMBINER_MRC || combiner == BL_COMBINER_SELECT))
        report(q, "combiner",
               "An interferer stands %.0f dB above the quietest direction, and this combiner does "
               "not null it. Use --combiner max-sinr.",
               scene.spread_db);
    else if (jammed && scene.crowded)
        report(q, "interferers",
               "Interference comes from every direction that the array can tell apart: there are "
               "probably more interferers than %d antennas can null (%d at most). Add antennas, or "
               "change frequency.",
               m, m - 1);
    else if (s->n_frames_bad && isfinite(s->bad_sinr_db))
        report(q, "low-sinr",
               "Headers decode but payloads fail, at an SINR of %.1f dB after combining. Use a "
               "lower --mcs or more signal; if the channel changes fast, shorter packets%s.%s",
               s->bad_sinr_db,
               q->config->profile.waveform == BL_WAVEFORM_OFDM && !q->config->profile.dense_pilots
                   ? " or --profile ofdm-fast"
                   : "",
               shift);
    else if (s->n_detected)
        report(q, "low-sinr",
               "Preambles are found but their headers fail: the signal is too weak, or the "
               "sender's profile differs.%s",
               shift);
    else
        report(
            q, "no-signal",
            "No preamble was found in %ju samples at %.0f dBFS: they hold only %s, or a signal "
            "too weak or with another profile. Check the frequency, and that the sender is on.%s%s",
            (uintmax_t)s->n_samples, loudest_dbfs(q),
            jammed ? "an interferer that the array can null" : "noise or a foreign signal",
            m == 1 ? " One antenna cannot null an interferer." : "", shift);
}

static void check_health(inquiry *q)
{
    const bl_rx_stats *s = q->stats;
    uint64_t n_dropped = 0;
    for (int stage = 0; stage < BL_STAGE_COUNT; stage++)
        n_dropped += stage == BL_STAGE_RADIO ? 0 : s->n_dropped[stage];
    if (n_dropped)
        report(q, "overload",
               "The computer fell behind, and %ju samples were dropped. Lower the rate, or write "
               "to a faster disk.",
               (uintmax_t)n_dropped);
    for (int a = 0; a < q->config->n_antennas; a++)
        if (s->antennas[a].level_dbfs < loudest_dbfs(q) - 30)
            report(q, "dead-antenna",
                   "Antenna %d is more than 30 dB below the loudest: check its cable.", a);
}

int bl_diagnose_levels(const bl_rx_stats *stats, const bl_radio *radio,
                       bl_finding findings[BL_MAX_FINDINGS])
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    const bl_rx_config config = {.n_antennas = info->n_channels};
    inquiry q = {.config = &config, .stats = stats, .info = info, .findings = findings};
    if (!check_silence(&q)) {
        check_clipping(&q, 0.01);
        check_health(&q);
    }
    return q.n_findings;
}

int bl_diagnose(const bl_rx_config *config, const bl_rx_stats *stats, const bl_radio *radio,
                bl_finding findings[BL_MAX_FINDINGS])
{
    return bl_diagnose_excerpt(config, stats, radio, bl_radio_excerpt(radio), findings);
}

int bl_diagnose_excerpt(const bl_rx_config *config, const bl_rx_stats *stats, const bl_radio *radio,
                        const bl_excerpt *excerpt, bl_finding findings[BL_MAX_FINDINGS])
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    inquiry q = {.config = config,
                 .stats = stats,
                 .radio = radio,
                 .info = info,
                 .excerpt = excerpt,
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
        check_settings(&q))
        return q.n_findings;
    if (failing && (check_silence(&q) || check_real(&q)))
        return q.n_findings;
    bool explained = check_invalid(&q);
    explained |= check_clipping(&q, failing ? 0.002 : 0.01);
    if (failing && !check_frames(&q) && !explained && !check_cdma(&q))
        check_air(&q);
    check_health(&q);
    return q.n_findings;
}
