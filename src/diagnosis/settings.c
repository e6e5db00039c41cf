/* Searches an excerpt again under other settings: format, channels, rate, offset and profile. */
#include "diagnosis/advice.h"

#include "core/numeric.h"
#include "core/text.h"
#include "modem/modem.h"
#include "radio/sample_format.h"
#include "waveform/cdma/ds/format.h"
#include "waveform/steering.h"

#include <stdarg.h>
#include <stdio.h>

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

static const char same_profile[] = "Give the sender this end's profile";

static bool finds(bl_inquiry *q, const bl_reading *reading)
{
    return bl_probe_count(&q->probe, reading) > 0;
}

/*
 * Reports a fault whose correction has shown headers, if frames decode too. `otherwise` is the
 * remedy where no option is one. Without frames, the first such fault is kept as a suspicion.
 */
__attribute__((format(printf, 5, 6))) static bool propose(bl_inquiry *q, const bl_reading *r,
                                                          const char *cause, const char *otherwise,
                                                          const char *format, ...)
{
    char fault[160];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fault, sizeof fault, format, arguments);
    va_end(arguments);
    const bl_advice advice = bl_advise(q, r);
    if (*advice.text)
        return bl_inquiry_report(q, cause, "%s: %s.", fault, advice.text);
    if (advice.proof)
        return bl_inquiry_report(q, cause, "%s. %s.", fault, otherwise);
    /* A marginal signal's header may pass under any reading that leaves some of it. */
    if (!q->suspicion.cause && !q->stats->n_headers_ok &&
        (!q->stats->n_detected ||
         (r->format == q->given.format && r->n_channels == q->given.n_channels))) {
        q->suspicion.cause = cause;
        bl_text_append(q->suspicion.message, sizeof q->suspicion.message,
                       "%s. With that corrected, headers appear but no payload decodes, so "
                       "something else is wrong too: the signal may be weak, or another setting "
                       "may not fit.",
                       fault);
    }
    return false;
}

bool bl_inquiry_try_conjugate(bl_inquiry *q)
{
    bl_reading r = q->given;
    r.conjugate = !r.conjugate;
    /* The shift may have been read off the true spectrum, or off the mirrored one. */
    for (int i = 0; i < (q->given.shift_hz ? 2 : 1); i++) {
        r.shift_hz = i ? -q->given.shift_hz : q->given.shift_hz;
        if (finds(q, &r) &&
            propose(q, &r, "iq-swapped", "Swap them back where the samples are made",
                    "I and Q are swapped, which mirrors the spectrum"))
            return true;
    }
    return false;
}

static bool try_shifts(bl_inquiry *q)
{
    bl_reading r = q->given;
    for (int i = 0; q->given.shift_hz && i < 2; i++) {
        r.shift_hz = i ? 0 : -q->given.shift_hz;
        if (finds(q, &r) &&
            propose(q, &r, "offset", "Retune",
                    "The shift is wrong, for the signal lies %+.0f Hz from the centre", r.shift_hz))
            return true;
    }
    return false;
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
    /* A weak header may pass in one search and fail in another, wherever its carrier is. */
    if (fabs(offset) < (given ? given : fmin(usual, widest)))
        return false;
    bl_reading r = q->given;
    r.rx.cfo_range_subcarriers = BL_MIN(ceil(fabs(offset)) + 1, widest);
    bl_advice advice = bl_advise(q, &r);
    if (!advice.proof && r.rx.cfo_range_subcarriers < widest) {
        r.rx.cfo_range_subcarriers = widest;
        advice = bl_advise(q, &r);
    }
    return bl_inquiry_report(q, "offset",
                             "The carrier offset is out of range: frames lie %+.0f Hz (%+.1f %s) "
                             "off centre. Retune%s%s.",
                             cfo_cycles * q->config->rate_hz, offset,
                             in_symbol_rates ? "symbol rates" : "subcarriers",
                             *advice.text ? "; as it is, " : "", advice.text);
}

static bool try_offset(bl_inquiry *q)
{
    const bl_reading r = bl_inquiry_widest_reading(q);
    return finds(q, &r) && bl_inquiry_report_offset(q, q->probe.cfo_cycles);
}

static bool propose_layout(bl_inquiry *q, const bl_reading *r)
{
    const bool format = r->format != q->given.format;
    const bool channels = r->n_channels != q->given.n_channels;
    return propose(
        q, r, format ? "format" : "channels",
        "The recording itself says otherwise: correct its metadata or header",
        "The %s wrong. The input was read as %s with %d channel(s), but holds %s with %d",
        format && channels ? "sample format and the channel count are"
        : format           ? "sample format is"
                           : "channel count is",
        bl_format_names[q->given.format], q->given.n_channels, bl_format_names[r->format],
        r->n_channels);
}

/*
 * Integers that are read as floats have absurd exponents. Floats that ride on DC share one
 * exponent, so their bits do show frames as integers.
 */
static bool holds_floats(const bl_probe *p)
{
    size_t n_fitting = 0, n_others = 0;
    for (size_t i = 0; i < p->n_bytes / sizeof(float); i++) {
        const float size = fabsf(((const float *)p->bytes)[i]);
        const bool fits = size > 1e-10f && size < 1e10f;
        n_fitting += fits;
        n_others += !fits && size != 0;
    }
    return n_fitting > 9 * n_others;
}

static bool is_worth_trying(const bl_inquiry *q, const bl_reading *r, int max_channels)
{
    const bool usual = r->n_channels <= 4 || r->n_channels == 8 || r->n_channels == 16;
    if (r->n_channels == q->given.n_channels)
        return r->format != q->given.format;
    return q->probe.n_files == 1 && r->n_channels <= max_channels &&
           (usual || r->format == q->given.format);
}

/* A wrong layout can show frames too, such as every other channel's, so the best goes first. */
static bool try_layouts(bl_inquiry *q, const bl_reading *base, int max_channels)
{
    enum { N_LAYOUTS = BL_FORMAT_COUNT * BL_MAX_ANTENNAS, MAX_TRIALS = 3 };
    /* A shift has changed the excerpt's bytes. */
    if (!bl_radio_path(q->radio, 0) || q->given.shift_hz)
        return false;
    const bool is_cf32 = q->given.format == BL_FORMAT_CF32 && holds_floats(&q->probe);
    double merits[N_LAYOUTS] = {0};
    bl_reading r = *base;
    r.rx.n_antennas = 1;
    for (r.format = BL_FORMAT_CF32; r.format < BL_FORMAT_COUNT; r.format++) {
        const bool same_format = r.format == q->given.format;
        if (!same_format && ((is_cf32 && r.format != BL_FORMAT_CF64) ||
                             !bl_format_is_plausible(r.format, q->probe.bytes, q->probe.n_bytes)))
            continue;
        /* Wider samples first, then fewer changes, then fewer channels. */
        for (r.n_channels = 1; r.n_channels <= BL_MAX_ANTENNAS; r.n_channels++)
            if (is_worth_trying(q, &r, max_channels) && finds(q, &r))
                merits[r.format * BL_MAX_ANTENNAS + r.n_channels - 1] =
                    1.0 + same_format + (r.n_channels == q->given.n_channels) + 0.1 / r.n_channels +
                    (double)bl_sample_bytes(r.format);
    }
    for (int trial = 0; trial < MAX_TRIALS; trial++) {
        int best = 0;
        for (int i = 1; i < N_LAYOUTS; i++)
            best = merits[i] > merits[best] ? i : best;
        if (!merits[best])
            break;
        merits[best] = 0;
        r.format = (bl_sample_format)(best / BL_MAX_ANTENNAS);
        r.n_channels = best % BL_MAX_ANTENNAS + 1;
        if (propose_layout(q, &r))
            return true;
    }
    return false;
}

/* Without the run's settings that the profile has no use for. */
static bl_reading with_profile(const bl_inquiry *q, const char *name)
{
    bl_reading r = q->given;
    bl_profile_load(&r.rx.profile, name, NULL);
    const bl_profile profile = bl_profile_resolve(&r.rx.profile);
    const bool is_cdma = bl_waveform_is_cdma(profile.waveform);
    if (profile.waveform == q->config->profile.waveform && !is_cdma)
        return r;
    if (r.rx.cfo_range_subcarriers > widest_cfo_range(&profile))
        r.rx.cfo_range_subcarriers = 0;
    r.rx.multiuser = (bl_multiuser){.n_users = is_cdma ? r.rx.multiuser.n_users : 0};
    if (is_cdma) {
        r.rx.combiner = BL_COMBINER_MAX_SINR;
        r.rx.cfo_tracker = BL_CFO_PILOTS;
    }
    bl_inquiry_settle_rates(q, &r);
    return r;
}

static bool try_waveform(bl_inquiry *q, const bl_reading *r)
{
    const bool is_cell = r->rx.profile.waveform == BL_WAVEFORM_OFDMA;
    return finds(q, r) &&
           propose(q, r, "profile",
                   is_cell ? "They are a cell's, which a mobile can join"
                           : "This command cannot receive them",
                   "The profile is wrong, for the frames are %s", bl_profile_name(&r->rx.profile));
}

static bool try_waveforms(bl_inquiry *q)
{
    const bl_profile *given = &q->given.rx.profile;
    for (int i = 0; bl_profile_names[i]; i++) {
        bl_reading r = with_profile(q, bl_profile_names[i]);
        const bl_profile *p = &r.rx.profile;
        if ((p->waveform == given->waveform && p->cdma.multitone == given->cdma.multitone) ||
            p->dense_pilots)
            continue;
        if (try_waveform(q, &r) || try_layouts(q, &r, 0))
            return true;
        if (bl_reading_oversampling(&r) == 1)
            continue;
        r.rx.rate_hz = r.rate_hz;
        if (try_waveform(q, &r))
            return true;
    }
    return false;
}

static bool try_pilots(bl_inquiry *q)
{
    static const char *const kinds[] = {"sparse", "dense", "dense, with differential data"};
    bl_reading r = q->given;
    bl_profile *p = &r.rx.profile;
    for (int i = 0; p->waveform == BL_WAVEFORM_OFDM && i < BL_COUNT(kinds); i++) {
        p->dense_pilots = i > 0;
        p->differential = i > 1;
        if (finds(q, &r) && propose(q, &r, "profile", same_profile,
                                    "The pilots differ, for the sender's are %s", kinds[i]))
            return true;
    }
    return false;
}

static bool try_schemes(bl_inquiry *q)
{
    /* The others' frames look like one of these. */
    static const bl_scheme schemes[] = {BL_SCHEME_NONE, BL_SCHEME_BEAMFORM, BL_SCHEME_STTD,
                                        BL_SCHEME_DSTS};
    bl_reading r = q->given;
    /* No detector serves both with a scheme and without. */
    const bl_multiuser plain = {.n_users = r.rx.multiuser.n_users};
    for (int i = 0; i < BL_COUNT(schemes); i++) {
        r.rx.profile.scheme = schemes[i];
        r.rx.multiuser = schemes[i] && q->config->profile.scheme ? q->config->multiuser : plain;
        if (schemes[i] != q->given.rx.profile.scheme && bl_profile_check(&r.rx.profile, NULL) &&
            finds(q, &r) && propose(q, &r, "profile", same_profile, "The transmit scheme differs"))
            return true;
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
            if (finds(q, &r) &&
                propose(q, &r, "profile", same_profile,
                        "The profile is wrong, for the frames have an FFT of %d and a prefix of %d",
                        p->n_fft, p->n_prefix))
                return true;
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
    /* The standard fixes wifi's own rate, unless the input knows better, as for 802.11p. */
    const bool moves_sample_rate =
        r.rx.profile.waveform == BL_WAVEFORM_WIFI && !q->stated.rate && !q->info->timed;
    for (int i = 0; i < BL_COUNT(ratios); i++) {
        if (fabs(ratios[i] / bl_reading_oversampling(&q->given) - 1) < 1e-9)
            continue;
        if (moves_sample_rate)
            r.rate_hz = ratios[i] * r.rx.rate_hz;
        else
            r.rx.rate_hz = r.rate_hz / ratios[i];
        if (finds(q, &r) && propose(q, &r, "rate", "Give both ends the same sample rate",
                                    "The signal's rate is not the one assumed"))
            return true;
    }
    return false;
}

/* Samples at twice the rate also decode as two channels, but only they change this slowly. */
static bool is_oversampled(const bl_excerpt *excerpt)
{
    const bl_cf32 *x = excerpt->channels[0];
    double _Complex match = 0, dc = 0;
    double power = 0;
    for (size_t i = 0; i < excerpt->n_samples; i++)
        dc += x[i] / (double)excerpt->n_samples;
    for (size_t i = 1; i < excerpt->n_samples; i++) {
        match += (x[i] - dc) * conj(x[i - 1] - dc);
        power += bl_power((bl_cf32)(x[i] - dc));
    }
    return cabs(match) > oversampled_correlation * power;
}

bool bl_inquiry_try_settings(bl_inquiry *q)
{
    const bool rates_first = bl_reading_oversampling(&q->given) != 1 || is_oversampled(q->excerpt);
    const bool found =
        bl_probe_open(&q->probe, q->radio, q->excerpt) && !finds(q, &q->given) &&
        ((q->stats->n_detected && (try_schemes(q) || try_pilots(q))) ||
         bl_inquiry_try_conjugate(q) || try_shifts(q) || try_offset(q) ||
         (rates_first && try_rates(q)) || try_layouts(q, &q->given, BL_MAX_ANTENNAS) ||
         try_waveforms(q) || (!rates_first && try_rates(q)) || try_grids(q));
    bl_probe_close(&q->probe);
    return found || (q->suspicion.cause &&
                     bl_inquiry_report(q, q->suspicion.cause, "%s", q->suspicion.message));
}
