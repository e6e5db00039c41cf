/* Searches an excerpt again under other settings: format, channels, rate, offset and profile. */
#include "diagnosis/inquiry.h"

#include "core/message.h"
#include "core/numeric.h"
#include "core/text.h"
#include "modem/modem.h"
#include "radio/sample_format.h"
#include "waveform/cdma/ds/format.h"
#include "waveform/steering.h"

/*
 * A flat spectrum on a share b of the band correlates from one sample to the next by sinc(b). For
 * ofdm that is 0.26 at its own rate and 0.77 at twice the rate. The threshold between them is
 * empirical.
 */
static const double oversampled_correlation = 0.66;

/*
 * The CFO range that is tried for wifi, in subcarriers, and for DS-CDMA, in symbol rates.
 * Empirical: a wider search takes longer. The other waveforms try a quarter of their band.
 */
static const double wide_cfo_range = 4;

static bool finds(bl_inquiry *q, const bl_reading *reading)
{
    return bl_probe_count(&q->probe, reading) > 0;
}

static bool try_conjugate(bl_inquiry *q)
{
    bl_reading r = q->given;
    r.conjugate = !r.conjugate;
    return finds(q, &r) &&
           bl_inquiry_report(q, "iq-swapped",
                             "I and Q are swapped, which mirrors the spectrum: frames appear "
                             "%s {{conjugate}}.",
                             r.conjugate ? "with" : "without");
}

static double widest_cfo_range(const bl_profile *profile)
{
    int n_used = 0;
    for (int k = 0; k < BL_MAX_FFT; k++)
        n_used += profile->used[k];
    return profile->waveform == BL_WAVEFORM_WIFI || profile->waveform == BL_WAVEFORM_MC_DS_CDMA
               ? wide_cfo_range
               : floor(n_used / 4.0);
}

bl_reading bl_inquiry_widest_reading(const bl_inquiry *q)
{
    bl_reading r = q->given;
    const bl_profile profile = bl_profile_resolve(&r.rx.profile);
    r.rx.cfo_range_subcarriers = widest_cfo_range(&profile);
    return r;
}

bool bl_inquiry_report_offset(bl_inquiry *q, double cfo_cycles)
{
    const bl_profile profile = bl_profile_resolve(&q->config->profile);
    const bool in_symbol_rates = profile.waveform == BL_WAVEFORM_MC_DS_CDMA;
    const int n_period = in_symbol_rates
                             ? profile.cdma.n_chips * (profile.cdma.chip_samples + profile.n_prefix)
                             : profile.n_fft;
    const double offset = cfo_cycles * n_period, widest = widest_cfo_range(&profile);
    const double usual =
        in_symbol_rates ? BL_DS_USUAL_CFO_RANGE_HZ / q->config->rate_hz * n_period : 1;
    const double given = q->config->cfo_range_subcarriers;
    const bool is_cdma = bl_waveform_is_cdma(profile.waveform);
    /* A weak CDMA header may pass in one search and fail in another, wherever its carrier is. */
    if (is_cdma && fabs(offset) < (given ? given : fmin(usual, widest)))
        return false;
    char option[60] = "";
    if (!is_cdma || fabs(offset) <= widest)
        bl_message_append(option, sizeof option, ", or add {{cfo-range %.0f}}",
                          BL_MIN(ceil(fabs(offset)) + 1, widest));
    return bl_inquiry_report(
        q, "offset",
        "The carrier offset is out of range: frames lie %+.0f Hz (%+.1f %s) off centre. Retune%s.",
        cfo_cycles * q->config->rate_hz, offset, in_symbol_rates ? "symbol rates" : "subcarriers",
        option);
}

static bool try_offset(bl_inquiry *q)
{
    const bl_reading r = bl_inquiry_widest_reading(q);
    return finds(q, &r) && bl_inquiry_report_offset(q, q->probe.cfo_cycles);
}

static bool report_layout(bl_inquiry *q, const bl_reading *r)
{
    const bool format = r->format != q->given.format;
    const bool channels = r->n_channels != q->given.n_channels;
    char options[100] = "";
    if (format)
        bl_message_append(options, sizeof options, " {{format %s}}", bl_format_names[r->format]);
    if (channels)
        bl_message_append(options, sizeof options, " {{channels %d}}", r->n_channels);
    if (r->rx.profile.waveform != q->given.rx.profile.waveform)
        bl_message_append(options, sizeof options, " {{profile %s}}",
                          bl_profile_name(&r->rx.profile));
    const bool labelled = bl_text_ends_with(bl_radio_path(q->radio, 0), ".sigmf-meta");
    return bl_inquiry_report(
        q, format ? "format" : "channels",
        "The %s wrong: the input was read as %s with %d channel(s), but frames appear "
        "with%s%s.",
        format && channels ? "sample format and the channel count are"
        : format           ? "sample format is"
                           : "channel count is",
        bl_format_names[q->given.format], q->given.n_channels, options,
        labelled ? ". Correct the SigMF metadata" : "");
}

/* A wrong layout can show frames too, such as every other channel's, so the best one counts. */
static bool try_layouts(bl_inquiry *q, const bl_reading *base, int max_channels)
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
            /* Wider samples first, then fewer changes, then fewer channels. */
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

static bl_reading with_profile(const bl_inquiry *q, const char *name)
{
    bl_reading r = q->given;
    bl_profile_load(&r.rx.profile, name, NULL);
    r.rx.cfo_range_subcarriers = 0;
    r.rx.user = -1;
    r.oversampling = 1;
    return r;
}

static bool try_waveforms(bl_inquiry *q, bool is_file)
{
    for (int i = 0; bl_profile_names[i]; i++) {
        const bl_reading r = with_profile(q, bl_profile_names[i]);
        if (r.rx.profile.waveform == q->given.rx.profile.waveform || r.rx.profile.dense_pilots)
            continue;
        if (finds(q, &r))
            return bl_inquiry_report(q, "profile",
                                     "The profile is wrong: frames appear with {{profile %s}}.",
                                     bl_profile_names[i]);
        if (is_file && try_layouts(q, &r, 0))
            return true;
    }
    return false;
}

static bool try_pilots(bl_inquiry *q)
{
    static const char *const options[] = {"{{profile ofdm}}", "{{profile ofdm-fast}}",
                                          "{{profile ofdm-fast}} {{set differential=yes}}"};
    bl_reading r = q->given;
    bl_profile *p = &r.rx.profile;
    for (int i = 0; p->waveform == BL_WAVEFORM_OFDM && i < BL_COUNT(options); i++) {
        p->dense_pilots = i > 0;
        p->differential = i > 1;
        if (finds(q, &r))
            return bl_inquiry_report(q, "profile", "The pilots differ: frames appear with %s.",
                                     BL_SPELT(options[i]));
    }
    return false;
}

static bool try_schemes(bl_inquiry *q)
{
    /* The others' frames look like one of these. */
    static const bl_scheme schemes[] = {BL_SCHEME_NONE, BL_SCHEME_BEAMFORM, BL_SCHEME_STTD,
                                        BL_SCHEME_DSTS};
    bl_reading r = q->given;
    for (int i = 0; i < BL_COUNT(schemes); i++) {
        r.rx.profile.scheme = schemes[i];
        if (schemes[i] != q->given.rx.profile.scheme && bl_profile_check(&r.rx.profile, NULL) &&
            finds(q, &r))
            return bl_inquiry_report(
                q, "profile",
                i ? "The transmit scheme differs: frames appear with {{scheme %s}}."
                  : "The transmit scheme differs: frames appear without {{scheme}}.",
                bl_scheme_names[schemes[i]]);
    }
    return false;
}

static bool try_grids(bl_inquiry *q)
{
    bl_reading r = with_profile(q, "ofdm");
    bl_profile *p = &r.rx.profile;
    r.rx.n_antennas = 1;
    for (p->n_fft = BL_MIN_FFT; p->n_fft <= BL_MAX_FFT; p->n_fft *= 2) {
        for (int share = 4; share <= 16; share *= 2) {
            p->n_prefix = p->n_fft / share;
            if (finds(q, &r))
                return bl_inquiry_report(
                    q, "profile",
                    "The profile is wrong: frames appear with {{profile ofdm}} "
                    "{{set fft=%d}} {{set prefix=%d}}.",
                    p->n_fft, p->n_prefix);
            /* The sync field does not depend on the prefix. */
            if (!q->probe.n_triggers)
                break;
        }
    }
    return false;
}

static bool try_rates(bl_inquiry *q)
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
            return bl_inquiry_report(q, "rate",
                                     "The sample rate is wrong: frames appear with {{rate %.10g}}.",
                                     ratios[i] * q->config->rate_hz);
        return bl_inquiry_report(
            q, "rate",
            "The signal is not at the rate assumed: frames appear with {{rate %.10g}} "
            "{{signal-rate %.10g}}.",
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
    return cabs(match) > oversampled_correlation * power;
}

bool bl_inquiry_try_settings(bl_inquiry *q)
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
