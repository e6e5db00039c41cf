#include "cell/dispatch.h"

#include "core/error.h"
#include "core/numeric.h"

/* The least that a mobile gets at a time, unless it has less. */
enum { MIN_SEGMENT_BYTES = 128, MIN_BEAM_SYMBOLS = 27 /* three times the preamble and header */ };

/* A stream keeps so many of its last segment queued, or at least so many bytes. */
enum { QUEUED_SEGMENTS = 3, MIN_QUEUE_BYTES = 4096 };

bool bl_dispatcher_open(bl_dispatcher *d, bl_arena *arena, const bl_layout *l,
                        const bl_downlink_config *config, bl_error *error)
{
    d->layout = l;
    d->has_array = config->scheme != BL_SCHEME_NONE;
    return bl_downlink_init(&d->downlink, arena, l, config, error) &&
           (d->tx = bl_tx_create(&l->profile, error)) &&
           bl_tx_set_edge(d->tx, bl_layout_edge(l), error);
}

void bl_dispatcher_close(bl_dispatcher *d)
{
    bl_tx_destroy(d->tx);
}

static const bl_mapper *broadcast_mapper(const bl_dispatcher *d)
{
    return &d->layout->grid->mappers[BL_MCS_QPSK_1_2];
}

int bl_dispatcher_max_bytes(const bl_dispatcher *d)
{
    const bl_downlink *down = &d->downlink;
    return d->has_array ? bl_downlink_capacity(down, broadcast_mapper(d),
                                               down->n_room - bl_downlink_reserve(down))
                        : d->layout->max_downlink_bytes;
}

/* Whether it has data for its beam, or else for the broadcast. */
static bool waits(const bl_peer *p, bool for_beam)
{
    return p && p->in_burst == for_beam && bl_arq_has_unsent(p->stream);
}

static int count_waiting(const bl_dispatcher *d, bl_peer *const *owners, bool for_beam)
{
    int n = 0;
    for (int i = 0; i < d->layout->n_slots; i++)
        n += waits(owners[i], for_beam);
    return n;
}

/* Whether a higher MCS makes up for a burst's own preamble and header. */
static bool burst_saves_time(const bl_dispatcher *d, const bl_peer *p, int n_free)
{
    const bl_mapper *own = &d->layout->burst_mappers[p->beam.mcs], *shared = broadcast_mapper(d);
    const int n_overhead = bl_format_n_known(d->layout->grid) + 2;
    const int n_symbols = BL_MIN(8 * n_free / shared->n_bits, 2 * MIN_BEAM_SYMBOLS) - n_overhead;
    const int n_bits = BL_MIN(8 * bl_arq_backlog_bytes(p->stream), n_symbols * own->n_bits);
    return n_overhead + n_bits / own->n_bits < n_bits / shared->n_bits;
}

/* Bursts get their mobiles' share of the room, saved up until it is worth a burst. */
static int leave_to_bursts(bl_dispatcher *d, int n_free, int n_in_broadcast, int n_in_bursts)
{
    if (!n_in_broadcast || !n_in_bursts)
        return d->burst_credit_bytes = 0;
    d->burst_credit_bytes += n_free * n_in_bursts / (n_in_broadcast + n_in_bursts);
    if (d->burst_credit_bytes < BL_MIN(n_free, MIN_BEAM_SYMBOLS * broadcast_mapper(d)->n_bits / 8))
        return 0;
    const int n_left = BL_MIN(d->burst_credit_bytes, n_free);
    d->burst_credit_bytes -= n_left;
    return n_left;
}

static bl_segment take_segment(bl_peer *p, int max_bytes, uint32_t frame)
{
    bl_segment segment = bl_arq_take(p->stream, max_bytes, frame);
    segment.user = (uint16_t)p->user;
    if (segment.n_bytes)
        p->stream->max_unsent = BL_MAX(QUEUED_SEGMENTS * max_bytes, MIN_QUEUE_BYTES);
    return segment;
}

/* Each frame serves another mobile first. None takes more than its share while others wait. */
static void add_segments(bl_dispatcher *d, bl_control *c, bl_peer *const *owners)
{
    const int n_slots = d->layout->n_slots;
    int n_free = bl_dispatcher_max_bytes(d) - bl_control_bytes(c->n_grants, n_slots);
    for (int i = 0; i < n_slots; i++)
        if (owners[i])
            owners[i]->in_burst =
                d->has_array ? owners[i]->beam.confirmed : burst_saves_time(d, owners[i], n_free);
    int n_waiting = count_waiting(d, owners, false);
    n_free -= leave_to_bursts(d, n_free, n_waiting, count_waiting(d, owners, true));
    c->n_segments = 0;
    for (int i = 0, first = d->next_served;
         i < n_slots && n_waiting && n_free > BL_SEGMENT_HEAD_BYTES; i++) {
        bl_peer *p = owners[(first + i) % n_slots];
        if (!waits(p, false))
            continue;
        const int share = BL_MIN(BL_MAX(n_free / n_waiting, MIN_SEGMENT_BYTES), n_free);
        n_waiting--;
        bl_segment *segment = &c->segments[c->n_segments++];
        *segment = take_segment(p, share - BL_SEGMENT_HEAD_BYTES, c->frame);
        n_free -= BL_SEGMENT_HEAD_BYTES + segment->n_bytes;
        d->next_served = (first + i + 1) % n_slots;
    }
}

/* NULL once any packet of this frame has failed. */
static const bl_cf32 *modulate(bl_dispatcher *d, const bl_packet *packet, bl_fec_kind code,
                               size_t *n_samples)
{
    d->failed = d->failed || !bl_tx_set_mode(d->tx, &(bl_mode){.code = code}, &d->error);
    const bl_cf32 *samples = d->failed ? NULL : bl_tx_frame(d->tx, packet, n_samples, &d->error);
    d->failed = !samples;
    return samples;
}

static void add_part(bl_dispatcher *d, const bl_beam_message *m, bl_mcs mcs, double degrees)
{
    const bl_packet packet = {.data = d->message,
                              .n_bytes = bl_beam_message_write(d->layout, m, d->message),
                              .mcs = mcs,
                              .sequence = m->frame,
                              .user = (uint8_t)m->segment.user,
                              .transfer = m->is_sounding ? 0 : BL_BEAM_TRANSFER};
    size_t n_samples = 0;
    const bl_cf32 *samples =
        modulate(d, &packet, m->segment.n_bytes ? BL_FEC_LDPC : BL_FEC_CONVOLUTIONAL, &n_samples);
    if (samples)
        bl_downlink_add(&d->downlink, samples, n_samples, m->subarray, degrees);
}

/* The stream's bytes that fit one of so many equal beams in what is left. Negative if none does. */
static int beam_room(const bl_dispatcher *d, bl_mcs mcs, int n_beams)
{
    const bl_downlink *down = &d->downlink;
    return bl_downlink_capacity(down, &d->layout->burst_mappers[mcs],
                                (down->n_room - down->n_filled) / n_beams) -
           BL_BEAM_HEAD_BYTES;
}

static void add_beam(bl_dispatcher *d, const bl_control *c, bl_peer *p, bl_mcs mcs, int max_bytes)
{
    bl_beam_message m = {.epoch = c->epoch,
                         .frame = c->frame,
                         .subarray = p->beam.subarray,
                         .segment = take_segment(p, max_bytes, c->frame)};
    const bool steers = d->downlink.outputs.geometry.n_elements > 1 && p->beam.bearings.count;
    add_part(d, &m, mcs, steers ? p->beam.bearings.degrees[0] : NAN);
    if (d->has_array)
        bl_beam_note_sent(&p->beam);
    d->beams[d->n_beams].peer = p;
    d->beams[d->n_beams].mcs = mcs;
    d->beams[d->n_beams++].n_bytes = m.segment.n_bytes;
}

/* One mobile that has no data for its beam gets an empty one, so that it can say if it hears it. */
static void try_beam(bl_dispatcher *d, const bl_control *c, bl_peer *const *owners)
{
    const int n_slots = d->layout->n_slots;
    for (int i = 0; i < n_slots; i++) {
        const int index = (d->next_tried + i) % n_slots;
        if (owners[index] && !waits(owners[index], true)) {
            add_beam(d, c, owners[index], BL_MCS_QPSK_1_2, 0);
            d->next_tried = index + 1;
            return;
        }
    }
}

static void add_beams(bl_dispatcher *d, const bl_control *c, bl_peer *const *owners)
{
    const int n_slots = d->layout->n_slots, n_subarrays = d->downlink.outputs.geometry.n_subarrays;
    if (n_subarrays > 1)
        add_part(d,
                 &(bl_beam_message){.is_sounding = true,
                                    .epoch = c->epoch,
                                    .frame = c->frame,
                                    .subarray = 1 + (int)(c->frame % (uint32_t)(n_subarrays - 1))},
                 BL_MCS_QPSK_1_2, NAN);
    int n_waiting = count_waiting(d, owners, true);
    /* Where a frame holds one beam only, trials and data take turns. */
    if (d->has_array && (!n_waiting || beam_room(d, BL_MCS_QPSK_1_2, 2) > 0 || c->frame % 2))
        try_beam(d, c, owners);
    for (int i = 0, first = d->next_beamed; i < n_slots && n_waiting; i++) {
        bl_peer *p = owners[(first + i) % n_slots];
        if (!waits(p, true))
            continue;
        const int n_symbols = (d->downlink.n_room - d->downlink.n_filled) / d->layout->n_symbol;
        const int n_beams = BL_CLAMP(n_symbols / MIN_BEAM_SYMBOLS, 1, n_waiting);
        const int max_bytes = beam_room(d, p->beam.mcs, n_beams);
        if (max_bytes <= 0)
            return;
        n_waiting--;
        add_beam(d, c, p, p->beam.mcs, max_bytes);
        d->next_beamed = (first + i + 1) % n_slots;
    }
}

/* The broadcast is in `burst`, and becomes the first part of the frame. */
static void append_bursts(bl_dispatcher *d, const bl_control *c, bl_peer *const *owners)
{
    bl_base_burst *burst = &d->burst;
    const bl_steering *outputs = &d->downlink.outputs;
    bl_downlink_clear(&d->downlink);
    bl_downlink_add(&d->downlink, burst->antennas[0], burst->n_samples, 0, NAN);
    add_beams(d, c, owners);
    burst->n_samples = bl_downlink_finish(&d->downlink);
    burst->n_antennas = outputs->n_antennas;
    burst->n_lead = (int)lround(bl_steering_latency_samples(outputs));
    for (int a = 0; a < outputs->n_antennas; a++)
        burst->antennas[a] = outputs->antennas[a];
}

bool bl_dispatcher_run(bl_dispatcher *d, bl_control *c, bl_peer *const *owners, bl_error *error)
{
    c->is_steered = d->has_array;
    add_segments(d, c, owners);
    d->n_beams = 0;
    d->failed = false;
    const bl_packet packet = {.data = d->message,
                              .n_bytes = bl_control_write(d->layout, c, d->message),
                              .mcs = BL_MCS_QPSK_1_2,
                              .sequence = c->frame};
    d->burst.n_antennas = 1;
    d->burst.antennas[0] = modulate(d, &packet, BL_FEC_CONVOLUTIONAL, &d->burst.n_samples);
    if (!d->failed && (d->has_array || count_waiting(d, owners, true)))
        append_bursts(d, c, owners);
    return !d->failed || bl_fail(error, "cannot modulate the downlink: %s", d->error.message);
}
