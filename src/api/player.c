#include "api/player.h"

#include "api/file_list.h"
#include "api/radio_report.h"
#include "dsp/band_noise.h"
#include "dsp/nco.h"
#include "radio/driver.h"
#include "radio/playback.h"

#include <string.h>

static const double default_rate_hz = 10e6; /* as rx assumes of a raw file */
/* Full scale is then 8 standard deviations of noise. */
static const double default_level_dbfs = -15;

typedef struct {
    bl_arena arena;
    const bl_options *options;
    bl_playback recording; /* closed for a tone or noise */
    bl_band_noise noise;
    int n_sources;
    bl_cf32 *sources[BL_MAX_ANTENNAS];
    float gain;
    bl_nco shift;
    bl_radio *radio;
    bl_output events;
    uint64_t n_samples, n_clipped;
} player;

static bool check_options(const bl_options *o, bl_error *error)
{
    const bool has_recording = o->operands.n_items > 0;
    if (has_recording + !isnan(o->tone_hz) + (o->noise_hz > 0) != 1)
        return bl_fail(error, "name one thing to play: a recording, {{tone}} or {{noise}}");
    if (!o->address)
        return bl_fail(error, "name a radio, such as {{radio uhd:type=b200}}");
    const bool is_endless = !o->duration_s && (o->loop || !has_recording);
    return !is_endless || strncmp(o->address, "file:", 5) != 0 || !strcmp(o->address, "file:-") ||
           bl_fail(error, "that has no end, and would fill the disk: give {{duration}}");
}

/* `rate` and `channels` are the radio's. They are the recording's too, where it does not tell. */
static bl_radio *open_reader(const bl_options *o, const char *address, bl_error *error)
{
    bl_radio_config config = {.address = address,
                              .format = o->radio.format,
                              .n_channels = o->radio.n_channels,
                              .rate_hz = o->radio.signal_rate_hz,
                              .default_rate_hz =
                                  o->radio.rate_hz ? o->radio.rate_hz : default_rate_hz,
                              .conjugate = o->radio.conjugate,
                              .interrupted = o->interrupted};
    const bl_radio_extras extras = {.variable = o->variable};
    bl_radio *reader = bl_radio_open_with(&config, &extras, error);
    if (reader || !config.n_channels)
        return reader;
    config.n_channels = 0;
    return bl_radio_open_with(&config, &extras, error);
}

static bool open_recording(player *p, bl_file_set *files, bl_error *error)
{
    const bl_options *o = p->options;
    const char *path = o->operands.items[0];
    const char *address = bl_arena_printf(&p->arena, "file:%s", path);
    bl_radio *reader = bl_arena_check(&p->arena, error) ? open_reader(o, address, error) : NULL;
    double power = 1;
    if (!reader || !bl_playback_open(&p->recording, reader, o->loop, error) ||
        (!isnan(o->level_dbfs) && !bl_playback_measure(&p->recording, &power, error)))
        return false;
    if (!(power > 0))
        return bl_fail(error, "%s is silent, so it cannot be brought to a {{level}}", path);
    for (int i = 0; bl_radio_path(p->recording.reader, i); i++)
        bl_file_set_add(files, bl_radio_path(p->recording.reader, i), false);
    if (*p->recording.info.note)
        bl_note(o, "%s", p->recording.info.note);
    p->n_sources = p->recording.info.n_channels;
    p->gain = isnan(o->level_dbfs) ? 1 : (float)sqrt(bl_from_db(o->level_dbfs) / power);
    return true;
}

static bool open_radio(player *p, bl_file_set *files, bl_error *error)
{
    bl_options o = *p->options;
    bl_radio_config *c = &o.radio;
    o.variable = p->recording.reader ? NULL : o.variable;
    c->n_channels = c->n_tx_channels ? c->n_tx_channels
                    : c->n_channels  ? c->n_channels
                                     : p->n_sources;
    c->n_tx_channels = o.operands.n_items = 0;
    c->shift_hz = 0;
    c->conjugate &= !p->recording.reader;
    if (p->recording.reader) {
        c->format = BL_FORMAT_UNKNOWN;
        c->signal_rate_hz = p->recording.info.rate_hz;
    }
    if (p->n_sources > 1 && c->n_channels > p->n_sources)
        return bl_fail(error, "the recording has %d channels, too few for %d outputs", p->n_sources,
                       c->n_channels);
    if (c->n_channels < p->n_sources)
        bl_note(&o, "Playing the first %d of the recording's %d channels.", c->n_channels,
                p->n_sources);
    bl_profile profile;
    return bl_profile_load(&profile, "ofdm", error) &&
           (p->radio = bl_options_open_radio(&o, &profile, true, files, error));
}

static bool tune_source(player *p, bl_error *error)
{
    const bl_options *o = p->options;
    const double rate_hz = bl_radio_get_info(p->radio)->signal_rate_hz;
    const double centre_hz = o->radio.shift_hz + (isnan(o->tone_hz) ? 0 : o->tone_hz);
    if (fabs(centre_hz) + o->noise_hz / 2 > rate_hz / 2 * (1 + 1e-6))
        return bl_fail(error,
                       "the signal reaches %.10g Hz from the centre, but the band ends at %.10g: "
                       "raise {{rate}}",
                       fabs(centre_hz) + o->noise_hz / 2, rate_hz / 2);
    if (o->noise_hz && o->noise_hz < BL_MIN_NOISE_SHARE * rate_hz)
        return bl_fail(error, "{{noise}} must be at least %g Hz wide at this rate",
                       BL_MIN_NOISE_SHARE * rate_hz);
    p->shift.step = bl_nco_turns(centre_hz / rate_hz);
    if (o->noise_hz)
        bl_band_noise_init(&p->noise, &p->arena, BL_MIN(o->noise_hz / rate_hz, 1),
                           bl_random_stream(o->seed == BL_NO_SEED ? 1 : o->seed, 0));
    for (int c = 0; c < p->n_sources; c++)
        p->sources[c] = BL_NEW(&p->arena, bl_cf32, BL_PLAYBACK_BLOCK);
    return bl_arena_check(&p->arena, error);
}

static bool set_up(player *p, bl_error *error)
{
    const bl_options *o = p->options;
    bl_file_set files = {0};
    p->n_sources = 1;
    p->gain = (float)sqrt(bl_from_db(isnan(o->level_dbfs) ? default_level_dbfs : o->level_dbfs));
    return check_options(o, error) && (!o->operands.n_items || open_recording(p, &files, error)) &&
           open_radio(p, &files, error) && tune_source(p, error) &&
           bl_output_open(&p->events, o->events, error) &&
           bl_options_check_files(o, BL_OUT_FILE, &files, error);
}

/* A converter wraps around where a sample passes full scale, which is far worse than clipping. */
static void scale(player *p, bl_cf32 *x, size_t n_samples)
{
    const bl_radio_info *info = bl_radio_get_info(p->radio);
    const bool has_limit =
        info->timed || (info->format != BL_FORMAT_CF32 && info->format != BL_FORMAT_CF64);
    const float limit = has_limit ? 1 : INFINITY, gain = p->gain;
    float *values = (float *)x;
    unsigned n_clipped = 0;
    for (size_t i = 0; i < 2 * n_samples; i++) {
        const float value = values[i] * gain;
        n_clipped += fabsf(value) > limit;
        values[i] = BL_CLAMP(value, -limit, limit);
    }
    p->n_clipped += n_clipped;
}

static bool next_block(player *p, size_t *n_samples, bl_error *error)
{
    const double n_left =
        ceil(p->options->duration_s * bl_radio_get_info(p->radio)->signal_rate_hz - 1e-6) -
        (double)p->n_samples;
    *n_samples = BL_PLAYBACK_BLOCK;
    if (p->recording.reader && !bl_playback_read(&p->recording, p->sources, n_samples, error))
        return false;
    if (p->options->duration_s)
        *n_samples = (size_t)BL_CLAMP(n_left, 0, (double)*n_samples);
    if (p->options->noise_hz)
        bl_band_noise_run(&p->noise, p->sources[0], *n_samples);
    for (size_t i = 0; !isnan(p->options->tone_hz) && i < *n_samples; i++)
        p->sources[0][i] = 1;
    const bl_nco start = p->shift;
    for (int c = 0; c < p->n_sources; c++) {
        p->shift = start;
        bl_nco_mix(&p->shift, p->sources[c], (int)*n_samples);
        scale(p, p->sources[c], *n_samples);
    }
    return true;
}

static bool send_all(player *p, bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(p->radio);
    const bl_cf32 *outputs[BL_MAX_ANTENNAS];
    for (int c = 0; c < info->n_tx_channels; c++)
        outputs[c] = p->sources[p->n_sources > 1 ? c : 0];
    for (size_t n = BL_PLAYBACK_BLOCK;
         n == BL_PLAYBACK_BLOCK && !info->ended && !bl_interrupted(p->options); p->n_samples += n) {
        if (!next_block(p, &n, error))
            return false;
        if (!p->n_samples)
            bl_report_start(p->options, p->radio, &p->events, "play", NULL);
        if (n && !bl_radio_write_on(p->radio, outputs, n, error))
            return false;
        bl_report_radio_events(p->options, p->radio, &p->events);
    }
    return bl_radio_drain(p->radio, error);
}

static void summarise(player *p, bool ok)
{
    const bl_options *o = p->options;
    const json_int_t n_samples = bl_device_samples(p->radio, p->n_samples);
    json_t *fields =
        json_pack("{s:I, s:I, s:b, s:b}", "samples", n_samples, "clipped_values",
                  (json_int_t)p->n_clipped, "interrupted", bl_interrupted(o), "failed", !ok);
    if (p->n_clipped)
        bl_warn(o,
                "%.2g%% of the signal passed full scale, and was clipped: give a lower {{level}}",
                50 * (double)p->n_clipped / (double)BL_MAX(p->n_samples, 1) / p->n_sources);
    if (p->recording.n_invalid)
        bl_warn(o, "%ju sample(s) of the recording were not finite, and went out as zero",
                (uintmax_t)p->recording.n_invalid);
    bl_report_end(o, p->radio, &p->events, fields);
    bl_event_write(p->events.started ? &p->events : &(bl_output){0}, "summary", fields);
    if (ok)
        bl_note(o, "%sPlayed %jd samples, which is %.3f s.",
                bl_interrupted(o) ? "Interrupted. " : "", (intmax_t)n_samples,
                (double)n_samples / bl_radio_get_info(p->radio)->rate_hz);
}

bool bl_play(const bl_options *options, bl_error *error)
{
    player p = {.options = options};
    bool ok = set_up(&p, error);
    if (ok) {
        ok = send_all(&p, error) || bl_interrupted(options);
        summarise(&p, ok);
    }
    ok = (bl_radio_close(p.radio, ok ? error : NULL) || bl_interrupted(options)) && ok;
    ok = bl_output_close(&p.events, ok ? error : NULL) && ok;
    bl_band_noise_free(&p.noise);
    bl_playback_close(&p.recording);
    bl_arena_free(&p.arena);
    return ok;
}
