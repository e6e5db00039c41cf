#include "common/base_array.h"
#include "live/station.h"

#include "core/numeric.h"
#include "core/random.h"

#include <string.h>

enum { BLOCK_SAMPLES = 4096 };

typedef struct {
    station station; /* first, for the callbacks */
    bl_base *base;
    base_array array;
    bl_cf32 *block[BL_MAX_ANTENNAS];
    bl_bearings *bearings;  /* of each peer's last good packet */
    uint64_t *n_bad_of;     /* each peer */
    uint64_t detail_due_at; /* a frame */
    size_t n_filled;        /* of the frame */
    uint64_t n_frames, n_ok, n_bad, n_refusals;
    uint64_t n_cdma_ok, n_cdma_bad; /* of those packets */
} base_station;

static json_t *grant_fields(const base_station *b, const bl_base_event *e)
{
    const bl_layout *l = &b->station.layout;
    json_t *fields = json_pack(
        "{s:o, s:I, s:o}", "user", e->user < 0 ? json_null() : json_integer(e->user), "frame",
        (json_int_t)e->frame, "time_s", station_time(&b->station, (double)e->frame * l->n_frame));
    if (e->grant)
        json_object_update_new(
            fields, json_pack("{s:i, s:i, s:o}", "block", e->grant->block, "layer", e->grant->layer,
                              "advance_us",
                              bl_json_number(e->grant->advance_samples / l->rate_hz * 1e6, 2)));
    return fields;
}

static void write_packet_event(base_station *b, const bl_base_event *e)
{
    station *s = &b->station;
    const bl_layout *l = &s->layout;
    const double sample =
        ((double)e->frame * l->n_frame + l->uplink_at) * s->info->rate_hz / l->rate_hz;
    json_t *fields = grant_fields(b, e);
    json_object_update_new(
        fields,
        json_pack("{s:I, s:b, s:i, s:s, s:o, s:o, s:f}", "sample", (json_int_t)llround(sample),
                  "ok", e->ok, "bytes", e->n_bytes, "mcs", bl_mcs_name(e->grant->mcs), "sinr_db",
                  bl_json_number(e->sinr_db, 2), "cfo_hz",
                  bl_json_number(e->cfo_subcarriers * l->rate_hz / l->grid->n_fft, 2), "power_db",
                  e->grant->power_db + 0.0));
    if (e->is_cdma)
        json_object_update_new(fields,
                               json_pack("{s:i, s:o}", "code", e->grant->block, "delay_us",
                                         bl_json_number(e->delay_samples / l->rate_hz * 1e6, 2)));
    bl_json_add_bearings(fields, &e->bearings);
    if (e->report.has_subarray)
        json_object_set_new(fields, "best_subarray", json_integer(e->report.subarray));
    bl_event_write(&s->events, "frame", fields);
}

static void write_beam_event(base_station *b, const bl_base_event *e)
{
    json_t *fields = grant_fields(b, e);
    json_object_update_new(fields, json_pack("{s:i, s:s, s:i}", "subarray", e->subarray, "mcs",
                                             bl_mcs_name(e->mcs), "bytes", e->n_bytes));
    bl_json_add_bearings(fields, &e->bearings);
    bl_event_write(&b->station.events, "beam", fields);
}

/* A packet, or a departure. peer is NULL until a packet has told who it is. */
static void show(base_station *b, const bl_base_event *e, const traffic_peer *peer)
{
    station *s = &b->station;
    const bl_layout *l = &s->layout;
    if (e->kind == BL_BASE_PACKET)
        monitor_count(s->monitor, e->ok, !e->ok, (uint64_t)e->n_bytes);
    if (!peer)
        return;
    const ptrdiff_t index = peer - s->traffic.peers;
    b->n_bad_of[index] += e->kind == BL_BASE_PACKET && !e->ok;
    monitor_see(
        s->monitor,
        &(bl_status_frame){.time_s = (double)e->frame * l->n_frame / l->rate_hz,
                           .sinr_db = e->kind == BL_BASE_PACKET ? e->sinr_db : NAN,
                           .antenna_sinr_db = NAN,
                           .cfo_hz = e->ok ? e->cfo_subcarriers * l->rate_hz / l->grid->n_fft : NAN,
                           .clock_ppm = NAN,
                           .mcs = e->grant->mcs,
                           .bearings = b->bearings[index],
                           .has_user = true,
                           .user_left = e->kind == BL_BASE_LEAVE,
                           .user = e->user,
                           .power_db = e->grant->power_db,
                           .advance_us = e->grant->advance_samples / l->rate_hz * 1e6,
                           .n_ok = peer->n_packets,
                           .n_bad = b->n_bad_of[index]});
}

static void on_event(void *context, const bl_base_event *e)
{
    static const char *const names[] = {
        [BL_BASE_JOIN] = "join", [BL_BASE_LEAVE] = "leave", [BL_BASE_REFUSAL] = "refusal"};
    base_station *b = context;
    station *s = &b->station;
    traffic_peer *peer = traffic_find(&s->traffic, e->user);
    if (e->kind == BL_BASE_PACKET) {
        *(e->ok ? &b->n_ok : &b->n_bad) += 1;
        *(e->ok ? &b->n_cdma_ok : &b->n_cdma_bad) += e->is_cdma;
        if (peer) {
            peer->n_packets += e->ok;
            peer->n_cdma_packets += e->ok && e->is_cdma;
        }
        /* A packet that failed may never have been sent, and then its bearings are the noise's. */
        if (e->ok && !e->is_cdma)
            array_watch(&b->array.receive, &e->bearings);
        if (e->ok && !e->is_cdma && peer)
            b->bearings[peer - s->traffic.peers] = e->bearings;
        show(b, e, peer);
        if (s->events.file)
            write_packet_event(b, e);
        return;
    }
    if (e->kind == BL_BASE_BEAM) {
        if (s->events.file)
            write_beam_event(b, e);
        return;
    }
    if (e->kind == BL_BASE_DUPLICATE) {
        cli_warn(
            "a second mobile calls itself user %d, and is not let in: give each its own --user",
            e->user);
        bl_event_write(&s->events, "duplicate", grant_fields(b, e));
        return;
    }
    const double time_s = (double)e->frame * s->layout.n_frame / s->layout.rate_hz;
    if (e->kind == BL_BASE_LEAVE)
        show(b, e, peer);
    b->n_refusals += e->kind == BL_BASE_REFUSAL;
    if (peer)
        peer->present = e->kind == BL_BASE_JOIN;
    if (peer)
        cli_note(s->options, "%.2f s: user %d %s block %d.", time_s, e->user,
                 peer->present ? "joined on" : "left", e->grant->block);
    else
        cli_note(s->options, "%.2f s: the cell is full, and refused a newcomer.", time_s);
    bl_event_write(&s->events, names[e->kind], grant_fields(b, e));
}

static bool send_downlink(base_station *b, bl_error *error)
{
    station *s = &b->station;
    const bl_layout *l = &s->layout;
    const bl_base_burst *burst = bl_base_transmit(b->base);
    const uint64_t at = (b->n_frames - 1 + l->n_ahead) * l->n_frame -
                        (uint64_t)(llround(s->radio_delay_samples) + burst->n_lead);
    /* Mobiles that answered would disturb a calibration. */
    return !s->info->timed || b->array.receive.calibrating ||
           station_send(s, burst->antennas, burst->n_antennas, burst->n_samples, at, error);
}

/* The detail follows the signal's time, so that a replay shows the same. */
static void receive_frame(base_station *b)
{
    station *s = &b->station;
    if (b->n_frames < b->detail_due_at || !monitor_shows_detail(s->options)) {
        bl_base_receive(b->base);
        return;
    }
    const bl_frame_detail *detail = bl_base_receive_in_detail(b->base);
    monitor_see_detail(s->monitor, detail);
    if (detail)
        b->detail_due_at =
            b->n_frames + (uint64_t)(BL_STATUS_INTERVAL_S * s->layout.rate_hz / s->layout.n_frame);
}

/* Counts samples that are in the base's input, and runs the frame once it is full. */
static bool advance(base_station *b, size_t n_samples, bl_error *error)
{
    if ((b->n_filled += n_samples) < (size_t)b->station.layout.n_frame)
        return true;
    b->n_filled = 0;
    b->n_frames++;
    receive_frame(b);
    return traffic_pump(&b->station.traffic, error) && send_downlink(b, error);
}

/* samples is NULL for those that the radio lost. */
static bool take(base_station *b, bl_cf32 *const *samples, uint64_t n_samples, bl_error *error)
{
    station *s = &b->station;
    for (uint64_t done = 0, n = 0; done < n_samples && !cli_interrupted(); done += n) {
        n = BL_MIN(n_samples - done, s->layout.n_frame - b->n_filled);
        for (int a = 0; a < s->info->n_channels; a++) {
            bl_cf32 *to = bl_base_input(b->base)[a] + b->n_filled;
            if (samples)
                memcpy(to, samples[a] + done, n * sizeof *to);
            else
                memset(to, 0, n * sizeof *to);
        }
        if (!advance(b, n, error))
            return false;
    }
    return true;
}

static bool take_gap(base_station *b, uint64_t n_lost, bl_error *error)
{
    /* An hour of lost time would take minutes to walk through, and holds nothing. */
    if ((double)n_lost > 600 * b->station.layout.rate_hz)
        return bl_fail(error, "the samples have a gap of over ten minutes");
    return take(b, NULL, n_lost, error);
}

/* The block was read into the place that belongs to the gap before it. */
static bool take_after_gap(base_station *b, bl_cf32 *const *read, const bl_radio_block *block,
                           bl_error *error)
{
    station *s = &b->station;
    for (int a = 0; a < s->info->n_channels; a++)
        memcpy(b->block[a], read[a], block->n_samples * sizeof(bl_cf32));
    return take_gap(b, block->n_lost, error) && take(b, b->block, block->n_samples, error);
}

/* The base hears silence meanwhile, so that its frames count from the first sample. */
static bool calibrate(base_station *b, bl_radio_block *block, bl_error *error)
{
    if (!array_calibrate(&b->array.receive, BLOCK_SAMPLES, block, error))
        return false;
    station_count(&b->station, block);
    if (!b->array.receive.calibrating)
        bl_base_set_chains(b->base, &b->array.receive.array.chains);
    return take_gap(b, block->n_lost + block->n_samples, error);
}

static bool serve(base_station *b, bl_error *error)
{
    station *s = &b->station;
    bl_radio_block block = {0};
    while (b->array.receive.calibrating && !block.ended && !cli_interrupted())
        if (!calibrate(b, &block, error))
            return false;
    while (!block.ended && !cli_interrupted()) {
        bl_cf32 *to[BL_MAX_ANTENNAS];
        for (int a = 0; a < s->info->n_channels; a++)
            to[a] = bl_base_input(b->base)[a] + b->n_filled;
        if (!bl_radio_read(s->radio, to, BL_MIN(BLOCK_SAMPLES, s->layout.n_frame - b->n_filled),
                           &block, error))
            return false;
        station_count(s, &block);
        if (!(block.n_lost ? take_after_gap(b, to, &block, error)
                           : advance(b, block.n_samples, error)))
            return false;
    }
    return true;
}

static void summarise(base_station *b)
{
    station *s = &b->station;
    for (int i = 0; i < s->traffic.n_peers; i++) {
        const traffic_peer *p = &s->traffic.peers[i];
        json_t *fields =
            json_pack("{s:i, s:I, s:I, s:I}", "user", p->user, "delivered",
                      (json_int_t)p->n_packets, "bytes_up", (json_int_t)p->stream->n_received,
                      "bytes_down", (json_int_t)p->stream->n_acked);
        if (bl_layout_has_cdma(&s->layout))
            json_object_set_new(fields, "cdma_delivered",
                                json_integer((json_int_t)p->n_cdma_packets));
        bl_json_add_bearings(fields, &b->bearings[i]);
        bl_event_write(&s->events, "mobile", fields);
    }
    cli_note(s->options, "%ju frames: %d user(s), %ju packets good, %ju bad or not sent.",
             (uintmax_t)b->n_frames, s->traffic.n_peers, (uintmax_t)b->n_ok, (uintmax_t)b->n_bad);
    if (bl_layout_has_cdma(&s->layout))
        cli_note(s->options, "Of those, mc-cdma: %ju good, %ju bad or not sent.",
                 (uintmax_t)b->n_cdma_ok, (uintmax_t)b->n_cdma_bad);
    if (b->n_cdma_bad && !b->n_cdma_ok)
        cli_warn("no mc-cdma packet decoded, so no data came up: try a lower cdma_mcs or another "
                 "--detector");
    array_end(&b->array.receive);
    if (!b->n_ok && !cli_interrupted() && !b->array.receive.calibrating)
        cli_warn("%s: %s",
                 b->n_bad ? "mobiles ranged, but no packet decoded" : "no mobile was heard",
                 !s->info->timed
                     ? "a replay needs the base's own recording, from its start, and its profile"
                 : b->n_bad ? "they are too weak, too fast or not loop-timed, or a --calibration "
                              "has the wrong delay"
                            : "check that both ends have the same --freq and profile");
    station_end(s, json_pack("{s:I, s:I, s:I, s:i, s:I}", "frames_ok", (json_int_t)b->n_ok,
                             "frames_bad", (json_int_t)b->n_bad, "cell_frames",
                             (json_int_t)b->n_frames, "users", s->traffic.n_peers, "refusals",
                             (json_int_t)b->n_refusals));
}

static bool set_up(base_station *b, const cli_options *options, bl_error *error)
{
    station *s = &b->station;
    const cli_options *o = &b->array.options;
    if (!base_array_open(&b->array, options, &s->files, error) ||
        !station_open(s, o, true, b->array.delay_path, error) ||
        !base_array_attach(&b->array, s->radio, &s->events, error))
        return false;
    b->bearings = BL_NEW(&s->arena, bl_bearings, BL_MAX_PEERS);
    b->n_bad_of = BL_NEW(&s->arena, uint64_t, BL_MAX_PEERS);
    for (int a = 0; a < s->info->n_channels; a++)
        b->block[a] = BL_NEW(&s->arena, bl_cf32, BLOCK_SAMPLES);
    const bl_base_config config = {.n_antennas = s->info->n_channels,
                                   .n_threads = cli_thread_count(o),
                                   .combiner = o->combiner,
                                   .array = b->array.receive.array,
                                   .downlink = b->array.transmit,
                                   .multiuser = o->multiuser,
                                   .is_replay = !s->info->timed,
                                   .epoch = (uint16_t)bl_random_stream(s->seed, 0).state,
                                   .user = traffic_stream_user(&s->traffic),
                                   .on_event = on_event};
    const monitor_subject subject = {.options = o,
                                     .command = "base",
                                     .radio = s->radio,
                                     .profile = &s->layout.profile,
                                     .array = &b->array.receive.array};
    return bl_arena_check(&s->arena, error) &&
           (b->base = bl_base_create(&s->layout, &config, error)) &&
           (s->monitor = monitor_open(&subject, error));
}

static int run(const cli_options *options, bl_error *error)
{
    base_station b = {0};
    station *s = &b.station;
    bool ok = set_up(&b, options, error), complete = false;
    if (ok) {
        const bl_layout *l = &s->layout;
        json_t *fields = json_pack(
            "{s:i, s:f, s:f, s:f}", "slots", l->n_slots, "frame_s", l->n_frame / l->rate_hz,
            "packet_at_s", l->uplink_at / l->rate_hz, "subcarrier_hz", l->rate_hz / l->grid->n_fft);
        if (bl_layout_has_cdma(l))
            json_object_set_new(fields, "cdma_frames", json_integer(l->profile.cell.cdma_frames));
        if (b.array.transmit.scheme)
            json_object_set_new(fields, "scheme",
                                json_string(bl_scheme_names[b.array.transmit.scheme]));
        station_start(s, "base", fields);
        ok = serve(&b, error) || cli_interrupted();
        monitor_stop(s->monitor);
        complete = traffic_report(&s->traffic);
        summarise(&b);
    }
    bl_base_destroy(b.base);
    array_close(&b.array.receive);
    return !station_close(s, ok, error)                         ? EXIT_ERROR
           : b.n_ok && (complete || !options->require_complete) ? EXIT_DONE
                                                                : EXIT_NO_RESULT;
}

const cli_command cli_base = {
    .name = "base",
    .operands = "[RECORDING] ",
    .summary = "Run a cell's base station, or replay what it recorded",
    .options = STATION_OPTIONS ARRAY_BEAM_OPTIONS
    "scheme combiner detector users chip-weights threads monitor",
    .max_operands = 1,
    .run = run,
};
