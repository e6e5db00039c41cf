/*
 * The link simulator's channel. Antenna a receives
 *
 *   y_a[n] = (h_a * (exp(2 pi j cfo n) x((1 + ppm / 1e6) n)))[n] + sum over i of (g_ia * u_i)[n] +
 * noise,
 *
 * where * is convolution, h and g are the tapped delay lines of multipath.h, u are the interferers
 * of interferer.h, and the noise is white and Gaussian. A sender with several antennas has
 * an x and an h for each, and their terms add.
 */
#include "channel/channel.h"

#include "array/geometry.h"
#include "channel/interferer.h"
#include "core/error.h"
#include "kernels/resampler.h"

#include <string.h>

enum { MAX_CLOCK_PPM = 1000 };

/* Each part draws from a stream of its own, so changing one leaves the others as they were. */
enum { PATH_STREAMS = 0, INTERFERER_STREAMS = 100, NOISE_STREAMS = 200, INPUT_STREAMS = 300 };

struct bl_channel {
    bl_arena arena;
    bl_channel_config config;
    bl_resampler clock;
    bl_nco carrier;
    int n_inputs;
    bl_multipath *signal_paths; /* for each input */
    bl_multipath interferer_paths[BL_MAX_INTERFERERS];
    bl_interferer interferers[BL_MAX_INTERFERERS];
    bl_random noise[BL_MAX_ANTENNAS];
    uint64_t n_samples;
};

bl_channel_config bl_channel_defaults(void)
{
    return (bl_channel_config){.n_antennas = 1,
                               .signal_power = bl_from_db(BL_TX_LEVEL_DBFS),
                               .snr_db = INFINITY,
                               .fading = BL_FADING_NONE,
                               .band_share = 0.25,
                               .sweep_samples = 10000};
}

static bl_multipath_config multipath_of(const bl_channel_config *c,
                                        const bl_numbers *delays_samples, int source)
{
    return (bl_multipath_config){.fading = c->fading,
                                 .tau_samples = c->tau_samples,
                                 .echo_samples = c->echo_samples,
                                 .echo_db = c->echo_db,
                                 .delays_samples = *delays_samples,
                                 .doppler_cycles = c->doppler_cycles,
                                 .clusters = {&c->geometry, c->arrivals[source], c->spread_deg}};
}

static bool check_paths(const bl_channel_config *c, const bl_numbers *delays_samples,
                        bl_error *error)
{
    const bl_geometry *g = &c->geometry;
    bool has_bearings = false;
    for (int source = 0; source <= c->n_interferers; source++) {
        const bl_multipath_config multipath = multipath_of(c, delays_samples, source);
        if (!bl_multipath_check(&multipath, error))
            return false;
        has_bearings |= c->arrivals[source].count > 0;
    }
    if (!has_bearings)
        return c->spread_deg == 0 || bl_fail(error, "an angle spread needs paths with bearings");
    if (g->n_elements < 1 || g->n_subarrays < 1)
        return bl_fail(error, "paths with bearings need an array's geometry");
    return (int64_t)g->n_elements * g->n_subarrays == c->n_antennas ||
           bl_fail(error, "the array has %d subarray(s) of %d elements, but there are %d antennas",
                   g->n_subarrays, g->n_elements, c->n_antennas);
}

static bool check(const bl_channel_config *c, const bl_numbers *delays_samples, bl_error *error)
{
    if (c->n_antennas < 1 || c->n_antennas > BL_MAX_ANTENNAS)
        return bl_fail(error, "a channel has 1 to %d antennas", BL_MAX_ANTENNAS);
    if (c->n_interferers < 0 || c->n_interferers > BL_MAX_INTERFERERS)
        return bl_fail(error, "a channel has 0 to %d interferers", BL_MAX_INTERFERERS);
    if (!(c->signal_power > 0 && c->signal_power < 1e12 && c->snr_db >= -100 && c->sir_db >= -100))
        return bl_fail(error, "signal power must be positive, and SNR and SIR -100 dB or more");
    if (!(fabs(c->cfo_cycles) <= 0.5 && fabs(c->clock_ppm) <= MAX_CLOCK_PPM))
        return bl_fail(error, "offsets must be within half the sample rate and %d ppm",
                       MAX_CLOCK_PPM);
    return bl_geometry_check(&c->geometry, error) && check_paths(c, delays_samples, error) &&
           bl_interferer_check(c->interferer, c->band_share, c->sweep_samples, error);
}

bl_channel *bl_channel_create(const bl_channel_config *config, bl_error *error)
{
    if (!BL_GIVEN(error, config))
        return NULL;
    return bl_channel_create_with_delays(config, &(bl_numbers){0}, error);
}

bl_channel *bl_channel_create_inputs(const bl_channel_config *config, int n_inputs, bl_error *error)
{
    if (!BL_GIVEN(error, config))
        return NULL;
    if (n_inputs >= 1 && n_inputs <= BL_MAX_ANTENNAS)
        return bl_channel_create_mimo(config, &(bl_numbers){0},
                                      &(bl_channel_sender){.n_inputs = n_inputs}, error);
    bl_error_set(error, "a channel has 1 to %d inputs, not %d", BL_MAX_ANTENNAS, n_inputs);
    return NULL;
}

bl_channel *bl_channel_create_with_delays(const bl_channel_config *config,
                                          const bl_numbers *delays_samples, bl_error *error)
{
    return bl_channel_create_mimo(config, delays_samples, &(bl_channel_sender){.n_inputs = 1},
                                  error);
}

static void init_signal_paths(bl_channel *c, const bl_numbers *delays_samples,
                              const bl_channel_sender *sender)
{
    const int m = c->config.n_antennas;
    const bl_multipath_config multipath = multipath_of(&c->config, delays_samples, 0);
    c->n_inputs = sender->n_inputs;
    c->signal_paths = BL_NEW(&c->arena, bl_multipath, c->n_inputs);
    for (int i = 0; c->signal_paths && i < c->n_inputs; i++) {
        if (sender->taps)
            bl_multipath_init_taps(&c->signal_paths[i], &c->arena,
                                   sender->taps + i * m * sender->n_taps, sender->n_taps, m);
        else
            bl_multipath_init(
                &c->signal_paths[i], &c->arena, &multipath, m,
                bl_random_stream(c->config.seed, i ? INPUT_STREAMS + i : PATH_STREAMS));
    }
}

bl_channel *bl_channel_create_mimo(const bl_channel_config *config,
                                   const bl_numbers *delays_samples,
                                   const bl_channel_sender *sender, bl_error *error)
{
    bl_channel *c = check(config, delays_samples, error) ? bl_arena_object(sizeof *c, error) : NULL;
    if (!c)
        return NULL;
    c->config = *config;
    c->carrier.step = bl_nco_turns(config->cfo_cycles);
    if (config->clock_ppm != 0)
        bl_resampler_init(&c->clock, &c->arena, sender->n_inputs, 1 + config->clock_ppm * 1e-6);
    init_signal_paths(c, delays_samples, sender);
    for (int i = 1; i <= config->n_interferers; i++) {
        const bl_multipath_config multipath = multipath_of(config, delays_samples, i);
        bl_multipath_init(&c->interferer_paths[i - 1], &c->arena, &multipath, config->n_antennas,
                          bl_random_stream(config->seed, PATH_STREAMS + i));
    }
    for (int i = 0; i < config->n_interferers; i++)
        bl_interferer_init(&c->interferers[i], &c->arena, config->interferer, config->band_share,
                           config->sweep_samples,
                           bl_random_stream(config->seed, INTERFERER_STREAMS + i));
    for (int a = 0; a < config->n_antennas; a++)
        c->noise[a] = bl_random_stream(config->seed, NOISE_STREAMS + a);
    if (bl_arena_check(&c->arena, error))
        return c;
    bl_channel_destroy(c);
    return NULL;
}

void bl_channel_destroy(bl_channel *channel)
{
    if (channel)
        bl_arena_free(&channel->arena);
}

size_t bl_channel_max_output(size_t n_samples)
{
    /* A clock that is slow by MAX_CLOCK_PPM adds one sample in 999. */
    return n_samples + n_samples / 900 + 2;
}

static float amplitude(const bl_channel_config *c, double ratio_db, int n_sources)
{
    return (float)sqrt(c->signal_power * bl_from_db(-ratio_db) / n_sources);
}

/* The signal's blocks are already at their multipaths' inputs. */
static void propagate(bl_channel *c, bl_cf32 *const *antennas, size_t offset, int n)
{
    const bl_channel_config *config = &c->config;
    bl_cf32 *out[BL_MAX_ANTENNAS];
    for (int a = 0; a < config->n_antennas; a++) {
        out[a] = memset(antennas[a] + offset, 0, n * sizeof(bl_cf32));
        bl_add_noise(&c->noise[a], amplitude(config, config->snr_db, 1), out[a], n);
    }
    const bl_nco carrier = c->carrier;
    for (int i = 0; i < c->n_inputs; i++) {
        c->carrier = carrier;
        bl_nco_mix(&c->carrier, bl_multipath_input(&c->signal_paths[i], 0), n);
        bl_multipath_add(&c->signal_paths[i], 1, out, n);
    }

    const uint64_t wait = config->interferers_at - BL_MIN(config->interferers_at, c->n_samples);
    for (int i = 0; i < config->n_interferers; i++) {
        bl_cf32 *input = bl_multipath_input(&c->interferer_paths[i], 0);
        bl_interferer_run(&c->interferers[i], input, n);
        memset(input, 0, BL_MIN(wait, (uint64_t)n) * sizeof *input);
        bl_multipath_add(&c->interferer_paths[i],
                         amplitude(config, config->sir_db, config->n_interferers), out, n);
    }
    c->n_samples += n;
}

size_t bl_channel_run(bl_channel *c, const bl_cf32 *input, size_t n_samples,
                      bl_cf32 *const *antennas)
{
    const bl_cf32 *inputs[BL_MAX_ANTENNAS] = {input};
    return bl_channel_run_inputs(c, input ? inputs : NULL, n_samples, antennas);
}

size_t bl_channel_run_inputs(bl_channel *c, const bl_cf32 *const *inputs, size_t n_samples,
                             bl_cf32 *const *antennas)
{
    if (!BL_GIVEN(NULL, c && (!n_samples || bl_has_channels((const bl_cf32 *const *)antennas,
                                                            c->config.n_antennas))))
        return 0;
    const int n_inputs = c->n_inputs;
    bl_cf32 *blocks[BL_MAX_ANTENNAS];
    for (int i = 0; i < n_inputs; i++)
        blocks[i] = bl_multipath_input(&c->signal_paths[i], 0);
    size_t n_out = 0;
    for (size_t done = 0; done < n_samples;) {
        /* Half a block leaves room for what a slow clock adds. */
        const size_t n_in = BL_MIN(n_samples - done, BL_CHANNEL_BLOCK / 2);
        const bl_cf32 *parts[BL_MAX_ANTENNAS] = {0};
        for (int i = 0; inputs && i < n_inputs; i++)
            parts[i] = inputs[i] ? inputs[i] + done : NULL;
        size_t n = n_in;
        if (c->config.clock_ppm != 0) {
            bl_resampler_put(&c->clock, inputs ? parts : NULL, n_in);
            n = bl_resampler_take(&c->clock, blocks, BL_CHANNEL_BLOCK);
        } else {
            for (int i = 0; i < n_inputs; i++) {
                if (parts[i])
                    memcpy(blocks[i], parts[i], n * sizeof(bl_cf32));
                else
                    memset(blocks[i], 0, n * sizeof(bl_cf32));
            }
        }
        propagate(c, antennas, n_out, (int)n);
        n_out += n;
        done += n_in;
    }
    return n_out;
}

void bl_channel_skip(bl_channel *channel, uint64_t n_samples)
{
    if (!BL_GIVEN(NULL, channel))
        return;
    for (int i = 0; i < channel->n_inputs; i++)
        bl_multipath_skip(&channel->signal_paths[i], n_samples);
    for (int i = 0; i < channel->config.n_interferers; i++)
        bl_multipath_skip(&channel->interferer_paths[i], n_samples);
}

void bl_channel_response(const bl_channel *channel, int source, double freq_cycles,
                         bl_cf32 *response)
{
    if (!BL_GIVEN(NULL, channel && response))
        return;
    if (source >= 0 && source <= channel->config.n_interferers && isfinite(freq_cycles)) {
        bl_multipath_response(source ? &channel->interferer_paths[source - 1]
                                     : channel->signal_paths,
                              freq_cycles, response);
        return;
    }
    memset(response, 0, channel->config.n_antennas * sizeof *response);
    bl_error_set(NULL, "the channel has no response for source %d at %g cycles", source,
                 freq_cycles);
}
