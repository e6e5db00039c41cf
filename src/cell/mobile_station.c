#include "cell/mobile_station.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/random.h"
#include "pipeline/owner.h"
#include "radio/driver.h"

enum { BLOCK_SAMPLES = 4096 };
enum { LINGER_FRAMES = 20 };     /* several round trips, for the base to hear it sign off */
enum { FIRST_DRAWN_USER = 256 }; /* lower numbers are left to those who choose their own */
static const double crystal_error = 50e-6; /* two crystals of 25 ppm each */
static const double min_cfo_range_subcarriers = 4;

static void emit(const bl_mobile_station *s, bl_mobile_station_event event)
{
    event.sample = s->config.node->n_samples;
    bl_node_emit(s->config.node, &event);
}

static void on_state(void *context, bl_mobile_event state)
{
    bl_mobile_station *s = context;
    bl_mobile_totals *t = &s->totals;
    t->found |= state == BL_MOBILE_FOUND;
    t->signed_off |= state == BL_MOBILE_SIGNED_OFF;
    t->refused |= state == BL_MOBILE_REFUSED;
    if (state == BL_MOBILE_JOINED && isnan(t->joined_sample))
        t->joined_sample = (double)s->config.node->n_samples;
    emit(s, (bl_mobile_station_event){.kind = BL_MOBILE_STATE, .state = state});
}

static void on_beam(void *context, const bl_mobile_beam *beam)
{
    bl_mobile_station *s = context;
    bl_mobile_totals *t = &s->totals;
    t->n_beams += beam->is_steered;
    if (beam->is_steered && isfinite(beam->sinr_db - beam->broadcast_sinr_db)) {
        t->n_compared++;
        t->beam_sum_db += beam->sinr_db;
        t->broadcast_sum_db += beam->broadcast_sinr_db;
    }
    emit(s, (bl_mobile_station_event){.kind = BL_MOBILE_BEAM, .beam = *beam});
}

static bool files_are_across(const bl_mobile_station *s)
{
    const bl_mobile_station_config *c = &s->config;
    const bl_traffic_peer *peer = c->traffic->peers;
    return (c->until_sent || c->until_received) &&
           (!c->until_sent || peer->sending == BL_FILE_SENT) &&
           (!c->until_received || peer->received);
}

/* Whether the answer to the next frame would not be out before the run ends. */
static bool is_near_end(const bl_mobile_station *s, const bl_frame *frame)
{
    const bl_layout *l = s->config.layout;
    const int n_frames = l->grant_delay + 2 + l->profile.cell.cdma_frames;
    return s->config.end_sample > 0 &&
           (double)frame->sample + (double)n_frames * l->n_frame > s->config.end_sample;
}

static bool send_burst(bl_mobile_station *s, const bl_mobile_burst *burst)
{
    bl_node *node = s->config.node;
    const uint64_t n_skipped = node->n_skipped_bursts;
    s->ok = bl_node_send(node, &burst->samples, 1, burst->n_samples, burst->at_sample, &s->error);
    return s->ok && node->n_skipped_bursts == n_skipped;
}

static void on_frame(void *context, const bl_frame *frame)
{
    bl_mobile_station *s = context;
    const bl_layout *l = s->config.layout;
    bl_radio_note_frame(s->config.node->radio, frame->sample, frame->n_samples);
    s->ok = s->ok && bl_traffic_fill(s->config.traffic, &s->error);
    bl_mobile_set_leaving(s->mobile, files_are_across(s) || is_near_end(s, frame));
    const bl_mobile_burst *burst = s->ok ? bl_mobile_receive(s->mobile, frame) : NULL;
    if (frame->sample >= s->next_frame_at) {
        s->next_frame_at = frame->sample + l->n_frame - l->n_symbol;
        s->n_frames_done = files_are_across(s) ? s->n_frames_done + 1 : 0;
        s->done = s->totals.signed_off || s->n_frames_done >= LINGER_FRAMES;
    }
    const bool sent = burst && send_burst(s, burst);
    if (s->config.on_frame)
        s->config.on_frame(s->config.context, frame);
    if (!sent)
        return;
    s->totals.n_packets += (uint64_t)burst->n_packets;
    s->totals.n_rangings += !burst->n_packets;
    bl_mobile_station_event event = {.kind = BL_MOBILE_BURST, .burst = *burst};
    event.burst.samples = NULL;
    emit(s, event);
}

static double cfo_range_subcarriers(const bl_layout *l, double freq_hz)
{
    const double spacing_hz = l->rate_hz / l->grid->n_fft;
    return BL_CLAMP(crystal_error * freq_hz / spacing_hz, min_cfo_range_subcarriers,
                    l->grid->max_cfo_subcarriers);
}

bool bl_mobile_station_open(bl_mobile_station *s, bl_arena *arena,
                            const bl_mobile_station_config *config, bl_error *error)
{
    *s = (bl_mobile_station){.config = *config, .totals.joined_sample = NAN, .ok = true};
    bl_mobile_station_config *c = &s->config;
    const bl_layout *l = c->layout;
    const bl_radio_info *info = bl_radio_get_info(c->node->radio);
    if (c->user < 0)
        c->user = FIRST_DRAWN_USER +
                  (int)(bl_random_stream(c->seed, 1).state % (UINT16_MAX + 1 - FIRST_DRAWN_USER));
    c->node->stop = &s->done;
    bl_node_init_bursts(c->node, arena, 2 * (size_t)BL_MAX(l->n_frame, l->n_cdma_samples));
    bl_node_init_events(c->node, arena, sizeof(bl_mobile_station_event), c->on_event, c->context);
    const bl_mobile_config mac = {.user = (uint16_t)c->user,
                                  .seed = c->seed,
                                  .downlink_hz = info->freq_hz,
                                  .radio_delay_samples = c->radio_delay_samples,
                                  .host = bl_traffic_host(c->traffic),
                                  .on_event = on_state,
                                  .on_beam = on_beam,
                                  .context = s};
    s->rx_config = (bl_rx_config){
        .profile = l->profile,
        .n_antennas = info->n_channels,
        .rate_hz = l->rate_hz,
        .combiner = c->combiner,
        .cfo_range_subcarriers = c->cfo_range_subcarriers ? c->cfo_range_subcarriers
                                                          : cfo_range_subcarriers(l, info->freq_hz),
        .user = -1,
        .n_threads = 1,
        .detail = c->detail,
        .on_frame = on_frame,
        .context = s};
    return bl_arena_check(arena, error) && (s->mobile = bl_mobile_create(l, &mac, error)) &&
           (s->rx = bl_pipeline_create(&s->rx_config, !c->no_whitening, error));
}

void bl_mobile_station_close(bl_mobile_station *s)
{
    bl_rx_destroy(s->rx);
    bl_mobile_destroy(s->mobile);
}

bool bl_mobile_station_pull(void *station, size_t max_samples, bl_radio_block *block,
                            bl_error *error)
{
    bl_mobile_station *s = station;
    bl_node *node = s->config.node;
    if (!bl_rx_pull(s->rx, node->radio, BL_MIN(max_samples, BLOCK_SAMPLES), block, error))
        return false;
    bl_node_count(node, block);
    bl_mobile_tick(s->mobile, node->n_samples);

    return s->ok || bl_fail(error, "%s", s->error.message);
}

bool bl_mobile_station_hand_over(void *station)
{
    const bl_mobile_station *s = station;
    bl_traffic_hand_over(s->config.traffic, &s->config.node->wakeup);
    return true;
}

void bl_mobile_station_finish(bl_mobile_station *s, bl_rx_stats *stats)
{
    s->ok = false;
    bl_rx_finish(s->rx, stats);
}
