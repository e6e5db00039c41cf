#include "cell/mobile.h"

#include "cell/feedback.h"
#include "cell/mobile_stream.h"
#include "core/random.h"
#include "dsp/nco.h"
#include "kernels/resampler.h"
#include "waveform/ofdma/uplink_tx.h"

/* Random access: the wait doubles with each second try, from 8 frames up to 64. */
enum { FIRST_BACKOFF = 8, MAX_BACKOFF = 64 };
enum { FILTER_TAIL = 12 }; /* samples on either side of a burst, for the resampler to ring out */
enum { LOST_FRAMES = 6 };  /* empirical: longer than a fade, well within the base's patience */
/* A full cell stays full for a while, and each try takes a ranging code from others. */
static const double refused_wait_s = 1;
/* Of the downlink's timing loop. Empirical: about five frames average out the delay estimate. */
static const double timing_gain = 0.2;

typedef enum { BACKING_OFF, RANGED, OFFERED, MEMBER, GONE } mac_state;

/* The base's frames on the mobile's clock. */
typedef struct {
    bool valid;
    uint16_t epoch;
    uint32_t frame;
    double arrival; /* of that frame */
    double cfo_hz;
    int n_followed;
} reference;

struct bl_mobile {
    bl_arena arena;
    const bl_layout *layout;
    bl_mobile_config config;
    bl_random random;
    bl_control control;

    reference base, candidate; /* a new base counts once two frames agree */
    bool locked, reported_foreign, is_steered;

    mac_state state;
    int n_wait, n_tries; /* frames */
    uint16_t token;
    int slot;
    bl_beam_watch watch;

    bool is_leaving;
    bool has_signed_off;
    uint32_t signed_off_frame; /* the downlink that it answered so */

    bl_mobile_stream stream;
    bool has_stream;
    uint16_t stream_epoch;

    bl_uplink_tx tx;
    bl_tx *cdma_tx;
    uint32_t n_cdma_frames;
    bl_cf32 *cdma_frame; /* with BL_UPLINK_MARGIN zeros on either side */
    bl_resampler resampler;
    uint8_t packet[BL_MAX_PACKET_BYTES];
    bl_cf32 *samples;
    bl_mobile_burst burst;
};

bl_mobile *bl_mobile_create(const bl_layout *layout, const bl_mobile_config *config,
                            bl_error *error)
{
    bl_mobile *m = bl_arena_object(sizeof *m, error);
    if (!m)
        return NULL;
    m->layout = layout;
    m->config = *config;
    m->stream = (bl_mobile_stream){.layout = layout, .host = config->host, .user = config->user};
    m->random = bl_random_stream(config->seed, config->user);
    bl_uplink_tx_init(&m->tx, &m->arena, layout);
    bl_resampler_init(&m->resampler, &m->arena, 0, 1);
    const int n_longest = BL_MAX(layout->n_frame, layout->n_cdma_samples);
    m->samples = BL_NEW(&m->arena, bl_cf32, n_longest + n_longest / 100 + 4 * FILTER_TAIL);
    m->cdma_frame = BL_NEW(&m->arena, bl_cf32, layout->n_cdma_samples + 2 * BL_UPLINK_MARGIN);
    if (bl_arena_check(&m->arena, error) &&
        (!bl_layout_has_cdma(layout) || (m->cdma_tx = bl_tx_create(&layout->cdma_profile, error))))
        return m;
    bl_mobile_destroy(m);
    return NULL;
}

void bl_mobile_destroy(bl_mobile *mobile)
{
    if (!mobile)
        return;
    bl_tx_destroy(mobile->cdma_tx);
    bl_arena_free(&mobile->arena);
}

static void emit(const bl_mobile *m, bl_mobile_event event)
{
    m->config.on_event(m->config.context, event);
}

static int draw(bl_mobile *m, int n)
{
    return (int)(bl_random_bits(&m->random) % (uint64_t)n);
}

static void back_off(bl_mobile *m, int n_least)
{
    m->state = BACKING_OFF;
    m->has_signed_off = false;
    m->n_wait = n_least + draw(m, BL_MIN(FIRST_BACKOFF << BL_MIN(m->n_tries / 2, 8), MAX_BACKOFF));
}

/* The base's clock over ours. One crystal drives each radio's carrier and samples alike. */
static double clock_ratio(const bl_mobile *m, const reference *r)
{
    return 1 + BL_CLAMP(r->cfo_hz / m->config.downlink_hz, -1e-3, 1e-3);
}

/* Moves a reference on to this frame, if the frame fits it. */
static bool follow(const bl_mobile *m, reference *r, const reference *received)
{
    const uint32_t n_frames = received->frame - r->frame;
    const double expected =
        r->arrival + (double)n_frames * m->layout->n_frame / clock_ratio(m, received);
    if (!r->valid || r->epoch != received->epoch || !n_frames ||
        fabs(received->arrival - expected) > m->layout->grid->n_prefix + 4)
        return false;
    /* Fading moves one frame's carrier by as much as its Doppler, and the crystal's is the mean. */
    const int n_averaged = m->layout->profile.dense_pilots ? BL_FADING_FRAMES : 1;
    const reference before = *r;
    *r = *received;
    r->n_followed = BL_MIN(before.n_followed + 1, n_averaged - 1);
    r->cfo_hz += (before.cfo_hz - received->cfo_hz) * r->n_followed / (r->n_followed + 1);
    r->arrival = expected + BL_MIN(timing_gain * n_frames, 1) * (received->arrival - expected);
    return true;
}

static void start_stream(bl_mobile *m)
{
    /* With the frame number in it, a mobile that restarts with the same seed still differs. */
    m->stream.run = (uint8_t)(draw(m, 256) + m->base.frame);
    m->stream_epoch = m->base.epoch;
    m->has_stream = true;
    bl_arq_restart(m->config.host.streams, m->config.user);
    m->config.host.streams->connected = true;
    bl_arq_wake(&m->config.host);
}

static bool synchronise(bl_mobile *m, const bl_frame *frame)
{
    const reference received = {.valid = true,
                                .epoch = m->control.epoch,
                                .frame = m->control.frame,
                                .arrival = (double)frame->sample + frame->delay_samples,
                                .cfo_hz = frame->cfo_hz};
    if (!isfinite(received.arrival + received.cfo_hz))
        return false;
    if (follow(m, &m->base, &received)) {
        m->candidate.valid = false;
    } else if (follow(m, &m->candidate, &received)) {
        m->base = m->candidate;
        m->locked = false;
        m->n_tries = 0;
        m->watch = (bl_beam_watch){0};
        back_off(m, 0);
        if (!m->has_stream || m->stream_epoch != m->base.epoch)
            start_stream(m);
    } else {
        m->candidate = received;
        return false;
    }
    if (!m->locked)
        emit(m, BL_MOBILE_FOUND);
    m->locked = true;
    return true;
}

void bl_mobile_set_leaving(bl_mobile *m, bool is_leaving)
{
    m->is_leaving = is_leaving;
}

void bl_mobile_tick(bl_mobile *m, uint64_t sample)
{
    const bl_layout *l = m->layout;
    if (m->locked && m->state != GONE &&
        (double)sample > m->base.arrival + (double)(LOST_FRAMES + l->grant_delay) * l->n_frame) {
        m->locked = false;
        emit(m, BL_MOBILE_LOST);
    }
}

static const bl_grant *find_grant(const bl_mobile *m)
{
    for (const bl_grant *g = m->control.grants; g < m->control.grants + m->control.n_grants; g++) {
        const bool for_token =
            g->kind != BL_GRANT_MEMBER && g->address == m->token && m->state != MEMBER;
        /* An earlier run of this user may still hold another slot. */
        const bool for_user = g->kind == BL_GRANT_MEMBER && g->address == m->config.user &&
                              m->state != RANGED && bl_grant_slot(g) == m->slot;
        if (m->state != BACKING_OFF && (for_token || for_user))
            return g;
    }
    return NULL;
}

/* Returns the grant to send under, or NULL. */
static const bl_grant *take_grant(bl_mobile *m)
{
    const bl_layout *l = m->layout;
    const bl_grant *grant = find_grant(m);
    if (grant && grant->kind == BL_GRANT_REFUSAL && grant->ack == BL_REFUSAL_RESTART) {
        start_stream(m);
        back_off(m, 0);
        emit(m, BL_MOBILE_FORGOTTEN);
        return NULL;
    }
    if (grant && grant->kind == BL_GRANT_REFUSAL) {
        back_off(m, (int)(refused_wait_s * l->rate_hz / l->n_frame));
        emit(m, BL_MOBILE_REFUSED);
        return NULL;
    }
    if (grant) {
        if (grant->kind == BL_GRANT_MEMBER && m->state != MEMBER)
            emit(m, BL_MOBILE_JOINED);
        m->state = grant->kind == BL_GRANT_MEMBER ? MEMBER : OFFERED;
        m->slot = bl_grant_slot(grant);
        m->n_wait = 2; /* one frame without it may be damage, and not the base's will */
        m->n_tries = m->state == MEMBER ? 0 : m->n_tries;
    } else if (m->has_signed_off && m->is_leaving) {
        m->state = GONE;
        emit(m, BL_MOBILE_SIGNED_OFF);
    } else if (m->state != BACKING_OFF && --m->n_wait <= 0) {
        if (m->state == MEMBER)
            emit(m, BL_MOBILE_DROPPED);
        back_off(m, 0);
    }
    return grant;
}

/* After it has signed off, grants that were already under way go unanswered. */
static bool awaits_release(const bl_mobile *m)
{
    const uint32_t n_loop = (uint32_t)(m->layout->grant_delay + m->layout->n_ahead);
    return m->has_signed_off && m->base.frame - m->signed_off_frame < n_loop;
}

/* Returns their count. Beside an mc-cdma uplink, they only keep the loop and the ARQ going. */
static int add_packets(bl_mobile *m, uint32_t frame, const bl_grant *grant)
{
    const bl_layout *l = m->layout;
    const bl_control *c = &m->control;
    bl_placement places[BL_MAX_SLOTS];
    int n = 0, n_bytes = 0;
    for (int block = 0; block < c->n_blocks; block++) {
        const bl_block_use *use = &c->map[grant->layer * c->n_blocks + block];
        if (use->owner == grant - c->grants) {
            places[n++] = (bl_placement){block, grant->layer, use->mcs};
            n_bytes += l->packet_bytes[use->mcs];
        }
    }
    if (!n)
        return 0;
    m->has_signed_off = m->is_leaving && m->state == MEMBER;
    m->signed_off_frame = m->base.frame;
    bl_mobile_stream_begin(&m->stream, m->base.frame, n, n_bytes,
                           bl_beam_watch_report(&m->watch, m->base.frame), m->has_signed_off);
    for (const bl_placement *p = places; p < places + n; p++) {
        bl_mobile_stream_write(&m->stream, bl_packet_number(frame, p->block),
                               !bl_layout_has_cdma(l), m->packet, l->packet_bytes[p->mcs]);
        bl_uplink_tx_packet(&m->tx, frame, p, m->packet);
    }
    bl_uplink_tx_modulate(&m->tx, bl_grant_total_power_db(grant, n));
    return n;
}

static void add_ranging(bl_mobile *m, uint32_t frame)
{
    const int first = draw(m, BL_FIRST_CODES), second = draw(m, BL_SECOND_CODES);
    bl_uplink_tx_range(&m->tx, first, BL_FIRST_CODES + second, 0, 0);
    m->token = bl_token(frame, first, second);
    m->state = RANGED;
    m->n_wait = m->layout->grant_delay + m->layout->n_ahead + 1;
    m->n_tries++;
}

/* Loop timing: moves samples from the base's clock and carrier onto ours, with the grant's timing
 * advance. `at` is their place in the frame. */
static void retime(bl_mobile *m, const bl_grant *grant, const bl_cf32 *samples, int at,
                   int n_samples)
{
    const bl_layout *l = m->layout;
    const bl_cell_profile *cell = &l->profile.cell;
    /* Switched off, it still holds what carries no data, so that what the data does can be seen. */
    const bool for_data = bl_layout_has_cdma(l) ? m->burst.code >= 0 : m->burst.n_packets > 0;
    const bool looped = !for_data || cell->loop_timing == BL_LOOP_TIMING_ON;
    const double ratio = looped ? clock_ratio(m, &m->base) : 1;
    const double advance = looped && grant ? grant->advance_samples : 0;
    const double correction_hz =
        looped && grant ? grant->shift_subcarriers * l->rate_hz / l->grid->n_fft : 0;
    const double start = m->base.arrival + ((double)l->grant_delay * l->n_frame - advance) / ratio -
                         m->config.radio_delay_samples;

    bl_mobile_burst *burst = &m->burst;
    const double first = floor(start + (at - FILTER_TAIL) / ratio);
    burst->samples = m->samples;
    burst->at_sample = (uint64_t)BL_MAX(first, 0);
    burst->n_samples = (size_t)((n_samples + 2 * FILTER_TAIL) / ratio);
    burst->packet_at = start + l->uplink_at / ratio;
    burst->shift_hz =
        (ratio - 1) * (m->config.downlink_hz + cell->uplink_offset_hz) + correction_hz;
    bl_resampler_read(&m->resampler, m->samples, samples, (first - start) * ratio - at, ratio,
                      (int)burst->n_samples);
    bl_nco_mix(&(bl_nco){.step = bl_nco_turns(burst->shift_hz / l->rate_hz)}, m->samples,
               (int)burst->n_samples);
}

/* A member's answer to the grant of a run's first frame fills the run. */
static const bl_mobile_burst *send_cdma(bl_mobile *m, const bl_grant *grant)
{
    const bl_layout *l = m->layout;
    /* It needs no status, which the OFDMA frames carry. Its ACK comes with the run's last frame. */
    const uint32_t last = m->burst.frame + (uint32_t)l->profile.cell.cdma_frames - 1;
    bl_mobile_stream_write(&m->stream, bl_packet_number(last, grant->block), true, m->packet,
                           l->cdma_packet_bytes);
    const bl_packet packet = {.data = m->packet,
                              .n_bytes = l->cdma_packet_bytes,
                              .mcs = l->profile.cell.cdma_mcs,
                              .sequence = m->n_cdma_frames++,
                              .user = (uint8_t)grant->block,
                              .transfer = BL_CELL_VERSION};
    size_t n_samples = 0;
    const bl_cf32 *frame = bl_tx_frame(m->cdma_tx, &packet, &n_samples, NULL);
    if (!frame) /* the block has no code */
        return NULL;
    bl_cf32 *samples = m->cdma_frame + BL_UPLINK_MARGIN;
    const float gain = (float)sqrt(bl_from_db(grant->power_db));
    for (int i = 0; i < l->n_cdma_samples; i++)
        samples[i] = gain * frame[i];
    m->burst.code = grant->block;
    m->burst.n_packets = 1;
    retime(m, grant, samples, l->uplink_at, l->n_cdma_samples);
    return &m->burst;
}

static void watch_own_burst(bl_mobile *m, const bl_frame *frame)
{
    bl_beam_watch_take(&m->watch, frame->status == BL_FRAME_OK);
    if (m->is_steered)
        bl_beam_watch_measure(&m->watch, m->layout, frame->effective_sinr_db);
}

static void receive_beam(bl_mobile *m, const bl_frame *frame, const bl_beam_message *message)
{
    if (!m->base.valid || message->epoch != m->base.epoch)
        return;
    if (message->is_sounding)
        bl_beam_watch_sound(&m->watch, message->subarray, message->frame, frame->sinr_db);
    if (message->is_sounding || m->state != MEMBER || message->segment.user != m->config.user)
        return;
    watch_own_burst(m, frame);
    bl_mobile_stream_receive(&m->stream, message->frame, &message->segment);
    const bl_mobile_beam beam = {
        .frame = message->frame,
        .sample = frame->sample,
        .is_steered = m->is_steered,
        .mcs = frame->packet.mcs,
        .subarray = message->subarray,
        .n_bytes = message->segment.n_bytes,
        .best_subarray = bl_beam_watch_best(&m->watch, message->frame),
        .sinr_db = frame->sinr_db,
        .broadcast_sinr_db = message->frame == m->base.frame ? m->watch.soundings[0].sinr_db : NAN};
    if (m->config.on_beam)
        m->config.on_beam(m->config.context, &beam);
}

/* Returns the uplink burst for the message in m->control, or NULL. */
static const bl_mobile_burst *answer(bl_mobile *m)
{
    const bl_layout *l = m->layout;
    const bool was_backing_off = m->state == BACKING_OFF;
    const bl_grant *grant = take_grant(m);
    m->burst = (bl_mobile_burst){.frame = m->base.frame + (uint32_t)l->grant_delay, .code = -1};
    if (grant && grant->kind == BL_GRANT_MEMBER)
        bl_mobile_stream_take_control(&m->stream, &m->control, grant);
    if (grant)
        bl_arq_tick(m->config.host.streams, bl_layout_round_trip(l));
    if (awaits_release(m))
        return NULL;
    const int place = bl_layout_cdma_place(l, m->burst.frame);
    if (place >= 0)
        return place == 0 && grant && grant->kind == BL_GRANT_MEMBER ? send_cdma(m, grant) : NULL;
    if (!grant && !(was_backing_off && m->n_wait-- <= 0))
        return NULL;
    bl_uplink_tx_clear(&m->tx);
    if (!grant)
        add_ranging(m, m->burst.frame);
    else if (grant->sounder >= 0)
        bl_uplink_tx_range(&m->tx, BL_SOUNDING_CODE, BL_SOUNDING_CODE,
                           grant->sounder * (l->grid->n_fft / BL_SOUNDERS), grant->power_db);
    if (grant)
        m->burst.n_packets = add_packets(m, m->burst.frame, grant);
    if (m->tx.end <= m->tx.first)
        return NULL;
    retime(m, grant, m->tx.frame + m->tx.first, m->tx.first, m->tx.end - m->tx.first);
    return &m->burst;
}

const bl_mobile_burst *bl_mobile_receive(bl_mobile *m, const bl_frame *frame)
{
    if (m->state == GONE)
        return NULL;
    if (frame->status == BL_FRAME_BAD_CRC && m->state == MEMBER &&
        frame->packet.transfer == BL_BEAM_TRANSFER && frame->packet.user == (uint8_t)m->config.user)
        watch_own_burst(m, frame);
    if (frame->status != BL_FRAME_OK)
        return NULL;
    bl_beam_message message;
    if (bl_beam_message_read(m->layout, frame->packet.data, frame->packet.n_bytes, &message)) {
        receive_beam(m, frame, &message);
        return NULL;
    }
    const bl_control_status status =
        bl_control_read(m->layout, frame->packet.data, frame->packet.n_bytes, &m->control);
    if (status == BL_CONTROL_FOREIGN && !m->locked && !m->reported_foreign) {
        m->reported_foreign = true;
        emit(m, BL_MOBILE_FOREIGN);
    }
    if (status != BL_CONTROL_OK || !synchronise(m, frame))
        return NULL;
    bl_beam_watch_sound(&m->watch, 0, m->base.frame, frame->sinr_db);
    m->is_steered = m->control.is_steered;
    if (!m->is_steered)
        bl_beam_watch_measure(&m->watch, m->layout, frame->effective_sinr_db);
    return answer(m);
}
