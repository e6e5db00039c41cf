#include "diagnosis/advice.h"

#include "array/equalizer.h"
#include "core/message.h"
#include "core/numeric.h"
#include "core/text.h"
#include "multiuser/detectors.h"
#include "radio/sample_format.h"
#include "waveform/profile.h"

#include <stdarg.h>
#include <string.h>

typedef struct {
    const bl_inquiry *q;
    char with[120], without[80];
    bool is_refused;
} changes;

static bool command_takes(const bl_inquiry *q, const char *key)
{
    return !q->keys || bl_text_has_word(q->keys, key);
}

__attribute__((format(printf, 3, 4))) static void add(changes *c, const char *key,
                                                      const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    bl_message_vappend(c->with, sizeof c->with, format, arguments);
    va_end(arguments);
    c->is_refused |= !command_takes(c->q, key);
}

static void drop(changes *c, bool is_dropped, const char *mark)
{
    if (is_dropped)
        bl_text_append(c->without, sizeof c->without, " %s", BL_SPELT(mark));
}

static bool differ(double a, double b)
{
    return fabs(a - b) > 1e-9 * fabs(b);
}

void bl_inquiry_settle_rates(const bl_inquiry *q, bl_reading *r)
{
    const bl_radio_config *radio = bl_radio_get_config(q->radio);
    const bl_profile *old = &q->config->profile;
    /* The wifi profile brings its own signal rate. */
    const bool was_implied =
        old->waveform == BL_WAVEFORM_WIFI && radio->signal_rate_hz == bl_profile_rate_hz(old);
    const double asked_hz = was_implied ? 0 : radio->signal_rate_hz;
    const double usual_hz = bl_profile_rate_hz(&r->rx.profile);
    r->rate_hz = q->stated.rate || radio->rate_hz || q->info->timed ? q->info->rate_hz
                 : asked_hz                                         ? asked_hz
                                                                    : usual_hz;
    r->rx.rate_hz = asked_hz                                     ? asked_hz
                    : r->rx.profile.waveform == BL_WAVEFORM_WIFI ? usual_hz
                    : was_implied                                ? r->rate_hz
                                  : r->rate_hz / bl_reading_oversampling(&q->given);
}

static bool same_grid(const bl_profile *a, const bl_profile *b)
{
    return a->n_fft == b->n_fft && a->n_prefix == b->n_prefix &&
           !memcmp(a->used, b->used, sizeof a->used);
}

/* Whether a name alone gives it, but for its scheme. */
static bool is_built_in(const bl_profile *p)
{
    bl_profile named;
    const bl_cdma_profile *c = &p->cdma;
    return bl_profile_load(&named, bl_profile_name(p), NULL) && same_grid(p, &named) &&
           p->dense_pilots == named.dense_pilots && !p->differential && !c->code && !c->n_chips &&
           !c->n_fingers && !c->n_substreams && !c->n_copies && !c->spacing && !c->chip_samples &&
           !c->shaping && !c->rolloff;
}

static bool same_family(const bl_profile *a, const bl_profile *b)
{
    return a->waveform == b->waveform && a->cdma.multitone == b->cdma.multitone;
}

static void change_profile(changes *c, const bl_profile *old, const bl_profile *p)
{
    const bool same_pilots =
        old->dense_pilots == p->dense_pilots && old->differential == p->differential;
    const bool starts_afresh = !same_family(old, p) || !same_grid(old, p);
    if (starts_afresh || (!same_pilots && is_built_in(old))) {
        const bool is_stale = !same_family(old, p) || old->dense_pilots || old->differential ||
                              memcmp(old->used, p->used, sizeof p->used) != 0;
        add(c, "profile", " {{profile %s}}", bl_profile_name(p));
        if (p->n_fft)
            add(c, "set", " {{set fft=%d}} {{set prefix=%d}}", p->n_fft, p->n_prefix);
        if (p->differential)
            add(c, "set", " {{set differential=yes}}");
        drop(c, is_stale && !is_built_in(old), "your {{set}}");
    } else if (!same_pilots) {
        add(c, "set", " {{set pilots=%s}} {{set differential=%s}}",
            p->dense_pilots ? "dense" : "sparse", p->differential ? "yes" : "no");
    }
    if (old->scheme != p->scheme)
        add(c, "scheme", " {{scheme %s}}", bl_scheme_names[p->scheme]);
    /* A command with no choice of detector has one waveform, and only a cell has ofdma. */
    c->is_refused |= old->waveform != p->waveform &&
                     (!command_takes(c->q, "detector") || old->waveform == BL_WAVEFORM_OFDMA ||
                      p->waveform == BL_WAVEFORM_OFDMA);
}

static void change_samples(changes *c, const bl_reading *old, const bl_reading *r)
{
    const bl_inquiry *q = c->q;
    if (r->format != old->format)
        add(c, "format", " {{format %s}}", bl_format_names[r->format]);
    if (r->n_channels != old->n_channels)
        add(c, "channels", " {{channels %d}}", r->n_channels);
    c->is_refused |= (r->format != old->format && q->stated.format) ||
                     (r->n_channels != old->n_channels && q->stated.n_channels);
    if (r->conjugate && !old->conjugate)
        add(c, "conjugate", " {{conjugate}}");
    drop(c, old->conjugate && !r->conjugate, "{{conjugate}}");
    if (r->shift_hz != old->shift_hz)
        add(c, "shift", " {{shift %.10g}}", r->shift_hz);
}

static void change_rates(changes *c, const bl_reading *old, const bl_reading *r)
{
    bl_reading usual = *old;
    if (!same_family(&old->rx.profile, &r->rx.profile)) {
        usual.rx.profile = r->rx.profile;
        bl_inquiry_settle_rates(c->q, &usual);
    }
    const bool signal = differ(r->rx.rate_hz, usual.rx.rate_hz);
    /* A sample rate that nothing fixes would follow the signal's. */
    if (differ(r->rate_hz, usual.rate_hz) || (signal && !c->q->stated.rate))
        add(c, "rate", " {{rate %.10g}}", r->rate_hz);
    if (signal)
        add(c, "signal-rate", " {{signal-rate %.10g}}", r->rx.rate_hz);
    c->is_refused |= fabs(r->shift_hz) > r->rate_hz / 2 ||
                     (c->q->info->timed && bl_reading_oversampling(r) < BL_MIN_RATE_SHARE);
}

static void change_detector(changes *c, const bl_multiuser *old, const bl_multiuser *u)
{
    if (u->detector && u->detector != old->detector)
        add(c, "detector", " {{detector %s}}", bl_detector_names[u->detector]);
    if (u->n_users && u->n_users != old->n_users)
        add(c, "users", " {{users %d}}", u->n_users);
    drop(c, old->detector && !u->detector, "{{detector}}");
    drop(c, old->n_users && !u->n_users, "{{users}}");
    drop(c, old->chip_weights && !u->chip_weights, "{{chip-weights}}");
    drop(c, old->per_subcarrier && !u->per_subcarrier, "{{per-subcarrier}}");
    drop(c, old->chip_based && !u->chip_based, "{{chip-based}}");
    drop(c, old->n_pic_passes && !u->n_pic_passes, "{{pic}}");
    drop(c, old->decorrelating && !u->decorrelating, "{{decorrelating}}");
    drop(c, old->subspace && !u->subspace, "{{subspace}}");
}

static void change_receiver(changes *c, const bl_rx_config *old, const bl_rx_config *rx)
{
    if (rx->user != old->user)
        add(c, "user", " {{user %d}}", rx->user);
    if (rx->combiner != old->combiner)
        add(c, "combiner", " {{combiner %s}}", bl_combiner_names[rx->combiner]);
    if (rx->cfo_tracker != old->cfo_tracker)
        add(c, "cfo-tracker", " {{cfo-tracker pilots}}");
    if (rx->cfo_range_subcarriers && rx->cfo_range_subcarriers != old->cfo_range_subcarriers)
        add(c, "cfo-range", " {{cfo-range %.0f}}", rx->cfo_range_subcarriers);
    drop(c, old->cfo_range_subcarriers && !rx->cfo_range_subcarriers, "{{cfo-range}}");
    change_detector(c, &old->multiuser, &rx->multiuser);
}

/* What the run's own settings decode in the excerpt proves nothing for others. */
static bl_proof judge(bl_inquiry *q, const bl_trial *t)
{
    if (t->n_ok)
        return t->n_ok > bl_inquiry_baseline(q)->n_ok ? BL_PROOF_FRAMES : BL_PROOF_NONE;
    const bool input_goes_on =
        bl_excerpt_is_full(q->excerpt) || q->excerpt != bl_radio_excerpt(q->radio);
    return t->n_cut_off && !t->n_bad && input_goes_on && !q->stats->n_headers_ok ? BL_PROOF_HEADERS
                                                                                 : BL_PROOF_NONE;
}

bl_advice bl_advise(bl_inquiry *q, const bl_reading *reading)
{
    bl_reading r = *reading;
    bl_trial t = bl_trial_run(&q->probe, &r);
    if (!t.n_ok && t.other_user >= 0) {
        r.rx.user = t.other_user;
        t = bl_trial_run(&q->probe, &r);
    }
    bl_advice advice = {.proof = judge(q, &t), .is_untested = !t.n_ok && !t.n_bad && t.n_cut_off};
    changes c = {.q = q};
    change_samples(&c, &q->given, &r);
    change_profile(&c, &q->given.rx.profile, &r.rx.profile);
    change_rates(&c, &q->given, &r);
    change_receiver(&c, &q->given.rx, &r.rx);
    if (advice.proof && !c.is_refused && (*c.with || *c.without))
        bl_text_append(advice.text, sizeof advice.text, "%s decode%s%s%s%s%s",
                       advice.proof == BL_PROOF_FRAMES ? "frames" : "headers",
                       *c.with ? " with" : "", c.with, *c.with && *c.without ? ", and" : "",
                       *c.without ? " without" : "", c.without);
    return advice;
}
