#include "diagnosis/probe.h"

#include "core/numeric.h"
#include "dsp/linalg.h"
#include "kernels/resampler.h"
#include "modem/modem.h"
#include "multiuser/block.h"
#include "radio/sample_format.h"

#include <string.h>

enum { MAX_SAMPLES = 1 << 16, MARGIN_SAMPLES = 1 << 18 };

/* As in the radio: a shift is stated for the true spectrum, and made before the mirror is undone.
 */
static double shift_cycles(double shift_hz, bool conjugate, double rate_hz)
{
    return (conjugate ? 1 : -1) * shift_hz / rate_hz;
}

static bool open_probe(bl_probe *p, const bl_radio *radio, const bl_excerpt *excerpt,
                       size_t max_samples, size_t n_margin)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    const bl_radio_config *config = bl_radio_get_config(radio);
    const bl_radio_stated stated = bl_radio_get_stated(radio);
    const bool is_list = stated.n_channels && !stated.format;
    /* Each file's bytes must start where any format's values can. */
    const size_t n_samples = excerpt->n_samples - (is_list ? excerpt->n_samples % 4 : 0);
    *p =
        (bl_probe){.n_bytes = n_samples * info->n_channels * bl_sample_bytes(info->format),
                   .n_files = is_list ? info->n_channels : 1,
                   .shift_cycles = shift_cycles(config->shift_hz, config->conjugate, info->rate_hz),
                   .max_samples = max_samples,
                   .samples.capacity = max_samples + n_margin};
    p->bytes = BL_NEW(&p->arena, uint8_t, p->n_bytes);
    for (int c = 0; c < BL_MAX_ANTENNAS; c++) {
        p->unpacked[c] =
            BL_NEW(&p->arena, bl_cf32, c < info->n_channels ? max_samples : MAX_SAMPLES);
        if (c < info->n_channels)
            p->samples.antennas[c] = BL_NEW(&p->arena, bl_cf32, p->samples.capacity);
    }
    p->bytes = p->arena.failed ? NULL : p->bytes;
    for (int i = 0; p->bytes && i < p->n_files; i++)
        bl_pack_samples((uint8_t *)p->bytes + i * (p->n_bytes / p->n_files),
                        (const bl_cf32 *const *)excerpt->channels + i, info->format,
                        info->n_channels / p->n_files, n_samples);
    return !p->arena.failed;
}

bool bl_probe_open(bl_probe *p, const bl_radio *radio, const bl_excerpt *excerpt)
{
    return open_probe(p, radio, excerpt, MAX_SAMPLES, MARGIN_SAMPLES);
}

bool bl_probe_open_whole(bl_probe *p, const bl_radio *radio, const bl_excerpt *excerpt,
                         const bl_profile *profile)
{
    bl_arena arena = {0};
    const bl_waveform *waveform = bl_waveform_of(profile);
    const void *format = waveform->format_create(&arena, profile);
    const bl_extent extent = arena.failed ? (bl_extent){0} : waveform->extent(format);
    bl_arena_free(&arena);
    return open_probe(p, radio, excerpt, BL_MAX(excerpt->n_samples, MAX_SAMPLES),
                      extent.n_behind + extent.n_ahead + BL_ROW_STEP);
}

void bl_probe_close(bl_probe *p)
{
    bl_arena_free(&p->finder_arena);
    bl_arena_free(&p->arena);
    *p = (bl_probe){0};
}

static bool same_search(const bl_rx_config *a, const bl_rx_config *b)
{
    return a->n_antennas == b->n_antennas && a->user == b->user && a->rate_hz == b->rate_hz &&
           a->profile.scheme == b->profile.scheme &&
           a->profile.cdma.multitone == b->profile.cdma.multitone &&
           a->profile.cdma.n_chips == b->profile.cdma.n_chips &&
           a->cfo_range_subcarriers == b->cfo_range_subcarriers &&
           a->profile.waveform == b->profile.waveform && a->profile.n_fft == b->profile.n_fft &&
           a->profile.n_prefix == b->profile.n_prefix &&
           a->profile.dense_pilots == b->profile.dense_pilots &&
           a->profile.differential == b->profile.differential &&
           !memcmp(a->profile.used, b->profile.used, sizeof a->profile.used);
}

static bool make_finder(bl_probe *p, const bl_rx_config *given)
{
    /* Headers are sought with the receiver's defaults, whatever the run chose. */
    bl_rx_config plain = *given;
    const bl_rx_config *config = &plain;
    plain.user = bl_profile_n_codes(&plain.profile) ? BL_MAX(plain.user, -1) : -1;
    plain.multiuser = (bl_multiuser){0};
    plain.cfo_tracker = BL_CFO_PILOTS;
    plain.combiner = BL_COMBINER_MAX_SINR;
    if (p->finder && same_search(&p->finder_config, config))
        return true;
    bl_arena_free(&p->finder_arena);
    p->finder = NULL;
    if (!bl_profile_check(&config->profile, NULL))
        return false;
    const bl_waveform *waveform = bl_waveform_of(&config->profile);
    const void *format = waveform->format_create(&p->finder_arena, &config->profile);
    if (p->finder_arena.failed || !waveform->check_rx(format, config, NULL))
        return false;
    void *finder = waveform->finder_create(&p->finder_arena, format, config);
    p->extent = waveform->extent(format);
    p->finder_config = *config;
    const bool fits = p->extent.n_behind + p->extent.n_ahead + BL_ROW_STEP <=
                      p->samples.capacity - p->max_samples;
    p->finder = fits && !p->finder_arena.failed ? finder : NULL;
    return p->finder != NULL;
}

static size_t resample(bl_probe *p, double step, size_t n_in, bl_cf32 *const *out)
{
    bl_arena arena = {0};
    bl_resampler resampler;
    bl_resampler_init(&resampler, &arena, p->samples.n_antennas, step);
    size_t n_out = 0;
    for (size_t done = 0; !arena.failed && done < n_in && n_out < p->max_samples;
         done += BL_RESAMPLER_BLOCK) {
        const bl_cf32 *from[BL_MAX_ANTENNAS];
        bl_cf32 *to[BL_MAX_ANTENNAS];
        for (int a = 0; a < p->samples.n_antennas; a++) {
            from[a] = p->unpacked[a] + done;
            to[a] = out[a] + n_out;
        }
        bl_resampler_put(&resampler, from, BL_MIN(n_in - done, BL_RESAMPLER_BLOCK));
        n_out += bl_resampler_take(&resampler, to, p->max_samples - n_out);
    }
    bl_arena_free(&arena);
    return n_out;
}

size_t bl_probe_length(const bl_probe *p, const bl_reading *r)
{
    return p->n_bytes / (r->n_channels * bl_sample_bytes(r->format));
}

void bl_probe_read(const bl_probe *p, const bl_reading *r, bl_cf32 *const *channels, int n_wanted,
                   size_t first, size_t n_samples)
{
    const int n_in_file = r->n_channels / p->n_files;
    const size_t sample_bytes = n_in_file * bl_sample_bytes(r->format);
    for (int i = 0; i < p->n_files; i++)
        bl_unpack_samples(channels + i,
                          (const uint8_t *)p->bytes + i * (p->n_bytes / p->n_files) +
                              first * sample_bytes,
                          r->format, n_in_file, n_samples);
    const double cycles = shift_cycles(r->shift_hz, r->conjugate, r->rate_hz) - p->shift_cycles;
    for (int c = 0; cycles && c < n_wanted; c++) {
        bl_shift_frequency(channels[c], cycles, (int)n_samples);
        bl_scale(channels[c], bl_phasor(cycles * (double)first), (int)n_samples);
    }
    if (r->conjugate)
        bl_conjugate(channels, n_wanted, n_samples);
}

/* Lays the samples out between silences, and returns where they end. */
static size_t load(bl_probe *p, const bl_reading *r)
{
    const int m = p->samples.n_antennas = r->rx.n_antennas;
    const size_t lead = p->extent.n_behind;
    /* Only one channel of a guessed layout is searched, so many channels get fewer samples. */
    const size_t wanted = r->n_channels > 4 && m == 1 ? MAX_SAMPLES / 2 : p->max_samples;
    size_t n = BL_MIN(bl_probe_length(p, r), wanted);
    const double step = bl_reading_oversampling(r);
    bl_cf32 *out[BL_MAX_ANTENNAS], *unpacked[BL_MAX_ANTENNAS];
    for (int c = 0; c < BL_MAX_ANTENNAS; c++) {
        out[c] = c < m ? p->samples.antennas[c] + lead : NULL;
        unpacked[c] = c >= m ? p->unpacked[m] : step == 1 ? out[c] : p->unpacked[c];
    }
    bl_probe_read(p, r, unpacked, m, 0, n);
    if (step != 1)
        n = resample(p, step, n, out);
    for (int a = 0; a < m; a++) {
        memset(out[a] - lead, 0, lead * sizeof(bl_cf32));
        memset(out[a] + n, 0, (p->extent.n_ahead + BL_ROW_STEP) * sizeof(bl_cf32));
        bl_level_sums sums;
        bl_kernels_get()->sanitize(&sums, out[a], bl_row_length((int)n));
    }
    return lead + n + p->extent.n_ahead;
}

size_t bl_probe_load(bl_probe *p, const bl_reading *reading)
{
    return make_finder(p, &reading->rx) ? load(p, reading) : 0;
}

int bl_probe_count(bl_probe *p, const bl_reading *reading)
{
    p->n_triggers = 0;
    const size_t end = bl_probe_load(p, reading);
    if (!end)
        return 0;
    const bl_waveform *waveform = bl_waveform_of(&reading->rx.profile);
    bl_rx_stats stats = {0};
    bl_job job;
    waveform->finder_start(p->finder, p->extent.n_behind);
    while (waveform->find(p->finder, &p->samples, end, &job, &stats))
        p->cfo_cycles = job.frame.cfo_hz / reading->rx.rate_hz;
    p->n_triggers = stats.n_triggers;
    return (int)stats.n_headers_ok;
}
