/* One packet from the transmitter, through a newly drawn channel, into the live receiver. */
#include "channel/channel.h"
#include "channel/converter.h"
#include "coding/checksum.h"
#include "core/error.h"
#include "core/numeric.h"
#include "modem/modem.h"
#include "pipeline/owner.h"
#include "sweep/draw.h"
#include "sweep/measure.h"
#include "sweep/measured.h"
#include "sweep/other_users.h"

enum { BLOCK_SAMPLES = 4096, MAX_LEAD_SYMBOLS = 36, TRAIL_SAMPLES = 64 };

typedef struct {
    const bl_point *point;
    int n_prefix;
    bl_cf32 *antennas[BL_MAX_ANTENNAS];

    bl_tx *tx;
    int n_inputs; /* its antennas */
    bl_measured measured;
    bl_rx *rx;
    bl_packet packet;
    uint8_t data[BL_MAX_PACKET_BYTES];
    bl_tally *tally;
    bool compared, arrived;
    bl_other_users others;
    bl_phase_jitter jitter;
    float full_scale;
    int64_t position_samples; /* from the earliest start of a frame */
} link_trials;

/* Checks the receiver from outside: it is handed nothing but samples. */
static void on_frame(void *context, const bl_frame *frame)
{
    link_trials *t = context;
    const bl_packet *got = &frame->packet;
    if (!got->data || got->n_bytes != t->packet.n_bytes || got->mcs != t->packet.mcs || t->compared)
        return;
    const double n_wrong = (double)bl_count_bit_errors(got->data, t->data, got->n_bytes);
    t->compared = true;
    t->arrived = frame->status == BL_FRAME_OK && !n_wrong;
    bl_ratio_add(&t->tally->bits, n_wrong, 8.0 * (double)got->n_bytes);
    if (isfinite(frame->sinr_db))
        bl_ratio_add(&t->tally->sinr, bl_from_db(frame->sinr_db), 1);
}

static void pass(link_trials *t, bl_channel *channel, const bl_cf32 *const *frames,
                 size_t n_samples)
{
    for (size_t done = 0; done < n_samples; done += BLOCK_SAMPLES) {
        const bl_cf32 *inputs[BL_MAX_ANTENNAS];
        for (int i = 0; frames && i < t->n_inputs; i++)
            inputs[i] = frames[i] + done;
        const size_t n = bl_channel_run_inputs(
            channel, frames ? inputs : NULL, BL_MIN(n_samples - done, BLOCK_SAMPLES), t->antennas);
        if (t->point->n_other_users)
            bl_other_users_add(&t->others, t->position_samples, t->antennas, n);
        t->position_samples += (int64_t)n;
        bl_phase_jitter_run(&t->jitter, t->antennas, t->point->channel.n_antennas, n);
        for (int a = 0; a < t->point->channel.n_antennas; a++)
            bl_quantise(t->antennas[a], n, t->point->adc_bits, t->full_scale);
        bl_rx_push(t->rx, (const bl_cf32 *const *)t->antennas, n);
    }
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    link_trials *t = state;
    t->tally = tally;
    bl_channel_config config = bl_draw_channel(t->point, random);
    size_t n_samples = 0;
    t->packet.sequence = (uint32_t)bl_random_bits(random);
    bl_random_bytes(random, t->data, t->packet.n_bytes);
    const size_t earliest =
        (size_t)bl_random_uniform(random, 0, MAX_LEAD_SYMBOLS * t->point->symbol_samples);
    const size_t lead = earliest + bl_draw_start(t->point, random);
    t->position_samples = -(int64_t)earliest;
    if (t->point->n_other_users &&
        !bl_other_users_draw(&t->others, t->tx, &t->packet, &config, random, error))
        return false;
    const bl_cf32 *frames[BL_MAX_ANTENNAS];
    if (!bl_tx_array_frames(t->tx, &t->packet, 1, frames, &n_samples, error))
        return false;
    if (t->point->mid_frame)
        config.interferers_at =
            lead + (size_t)(bl_random_uniform(random, 0, 1) * (double)n_samples);
    const bl_channel_sender sender = *t->point->measured
                                         ? bl_measured_draw(&t->measured, random)
                                         : (bl_channel_sender){.n_inputs = t->n_inputs};
    bl_channel *channel =
        bl_channel_create_mimo(&config, &t->point->delays_samples, &sender, error);
    if (!channel)
        return false;
    bl_phase_jitter_init(&t->jitter, t->point->phase_noise_deg,
                         bl_random_stream(config.seed, 1000));
    /* As a receiver's gain would be set. */
    const double power =
        1 + bl_from_db(-config.snr_db) + (config.n_interferers ? bl_from_db(-config.sir_db) : 0);
    t->full_scale = (float)sqrt(config.signal_power * power * bl_from_db(-BL_TX_LEVEL_DBFS));
    t->compared = t->arrived = false;
    pass(t, channel, NULL, lead);
    pass(t, channel, frames, n_samples);
    pass(t, channel, NULL, TRAIL_SAMPLES + t->n_prefix);
    bl_channel_destroy(channel);
    const bool ok = bl_rx_reset(t->rx, error);
    t->tally->n_errors += !t->arrived;
    return ok;
}

static bool set_mode(link_trials *t, bl_error *error)
{
    const bl_point *p = t->point;
    bl_mode mode = p->mode;
    t->n_inputs = 1;
    if (!mode.code && mode.n_streams <= 1)
        return true;
    if (mode.n_streams > p->channel.n_antennas)
        return bl_fail(error, "%d streams need as many antennas, but antennas is %d",
                       mode.n_streams, p->channel.n_antennas);
    if (mode.n_streams > 1 && p->combiner != BL_COMBINER_MAX_SINR)
        return bl_fail(error, "several streams are always separated by MMSE: leave combiner out");
    mode.ht = p->profile.waveform == BL_WAVEFORM_WIFI;
    t->n_inputs = bl_tx_set_mode(t->tx, &mode, error);
    return t->n_inputs > 0;
}

static bool load_measured(link_trials *t, bl_arena *arena, bl_error *error)
{
    const bl_point *p = t->point;
    if (!*p->measured)
        return true;
    if (p->doppler_hz > 0 || p->paths_deg.count || p->n_other_users)
        return bl_fail(error, "measured channels take no doppler_hz, paths_deg or other_users");
    return bl_measured_load(&t->measured, arena, p->measured, p->channel.n_antennas, t->n_inputs,
                            error) ||
           bl_fail_in(error, "measured");
}

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    link_trials *t = state;
    t->point = p;
    t->n_prefix = bl_profile_resolve(&p->profile).n_prefix;
    for (int a = 0; a < p->channel.n_antennas; a++)
        t->antennas[a] = BL_NEW(arena, bl_cf32, bl_channel_max_output(BLOCK_SAMPLES));
    const bl_rx_config config = {.profile = p->profile,
                                 .n_antennas = p->channel.n_antennas,
                                 .rate_hz = p->rate_hz,
                                 .combiner = p->combiner,
                                 .array = p->array,
                                 .multiuser = p->multiuser,
                                 .cfo_range_subcarriers = p->cfo_range_subcarriers,
                                 .cfo_tracker = p->cfo_tracker,
                                 .user = -1,
                                 .n_threads = 1,
                                 .on_frame = on_frame,
                                 .context = t};
    size_t n_samples = 0;
    const bl_cf32 *frames[BL_MAX_ANTENNAS];
    t->packet = (bl_packet){.data = t->data, .n_bytes = p->packet_bytes};
    const bool ok =
        (bl_mcs_parse(&p->profile, p->mcs, &t->packet.mcs, error) || bl_fail_in(error, "mcs")) &&
        (t->tx = bl_tx_create(&p->profile, error)) && set_mode(t, error) &&
        load_measured(t, arena, error) &&
        bl_tx_array_frames(t->tx, &t->packet, 1, frames, &n_samples, error) &&
        (t->rx = bl_pipeline_create(&config, !p->no_whitening, error));
    if (ok && p->n_other_users)
        bl_other_users_init(&t->others, arena, p, n_samples);
    return ok;
}

static void release(void *state)
{
    link_trials *t = state;
    bl_rx_destroy(t->rx);
    bl_tx_destroy(t->tx);
}

const bl_measure_kind bl_link_measure = {.knowledge = "samples only",
                                         .takes = BL_TAKES_USERS | BL_TAKES_DELAYS |
                                                  BL_TAKES_JITTER | BL_TAKES_CFO_TRACKER |
                                                  BL_TAKES_FRONT_END | BL_TAKES_MODE,
                                         .batch_trials = BL_SLOW_BATCH,
                                         .plots_ber = true,
                                         .state_bytes = sizeof(link_trials),
                                         .init = init,
                                         .run = run,
                                         .release = release};
