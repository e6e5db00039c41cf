#include "api/base_array.h"
#include "api/base_export.h"
#include "live/station.h"

#include "cell/base_station.h"
#include "core/random.h"

typedef struct {
    station station;
    bl_base_array array;
    bl_base_station link;
    bl_base_export npy;
} base_station;

static json_t *grant_fields(const base_station *b, const bl_base_event *e)
{
    const bl_layout *l = &b->station.layout;
    json_t *fields = json_pack(
        "{s:o, s:I, s:o}", "user", e->user < 0 ? json_null() : json_integer(e->user), "frame",
        (json_int_t)e->frame, "time_s", station_time(&b->station, (double)e->frame * l->n_frame));
    if (e->has_grant)
        json_object_update_new(
            fields, json_pack("{s:i, s:i, s:o}", "block", e->grant.block, "layer", e->grant.layer,
                              "advance_us",
                              bl_json_number(e->grant.advance_samples / l->rate_hz * 1e6, 2)));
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
        fields, json_pack("{s:I, s:b, s:i, s:s, s:o, s:o, s:f}", "sample",
                          (json_int_t)llround(sample), "ok", e->ok, "bytes", e->n_bytes, "mcs",
                          bl_mcs_name(e->mcs), "sinr_db", bl_json_number(e->sinr_db, 2), "cfo_hz",
                          bl_json_number(e->cfo_subcarriers * l->rate_hz / l->grid->n_fft, 2),
                          "power_db", round(100 * e->grant.power_db) / 100 + 0.0));
    if (e->is_cdma)
        json_object_update_new(fields,
                               json_pack("{s:i, s:o}", "code", e->grant.block, "delay_us",
                                         bl_json_number(e->delay_samples / l->rate_hz * 1e6, 2)));
    bl_json_add_bearings(fields, &e->bearings);
    bl_json_add_conditioning(fields, e->n_whitening_taps, 0);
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

static json_t *entry_of_user(json_t *users, const bl_map_entry *use, int layer)
{
    for (size_t i = 0; i < json_array_size(users); i++)
        if (json_integer_value(json_object_get(json_array_get(users, i), "user")) == use->user)
            return json_array_get(users, i);
    json_t *entry = json_pack("{s:i, s:i, s:[], s:[], s:s}", "user", use->user, "layer", layer,
                              "blocks", "mcs", "downlink_mcs", bl_mcs_name(use->downlink_mcs));
    return json_array_append_new(users, entry) ? NULL : entry;
}

static void write_allocation_event(base_station *b, const bl_base_event *e)
{
    const bl_layout *l = &b->station.layout;
    json_t *fields = grant_fields(b, e), *users = json_array();
    for (int i = 0; i < l->n_slots; i++) {
        if (!e->map[i].is_used)
            continue;
        json_t *entry = entry_of_user(users, &e->map[i], i / l->n_blocks);
        json_array_append_new(json_object_get(entry, "blocks"), json_integer(i % l->n_blocks));
        json_array_append_new(json_object_get(entry, "mcs"),
                              json_string(bl_mcs_name(e->map[i].mcs)));
    }
    json_object_del(fields, "user");
    json_object_set_new(fields, "users", users);
    monitor_see_allocation(b->station.monitor, fields);
    bl_event_write(&b->station.events, "allocation", fields);
}

/* A packet, or a departure. */
static void show(base_station *b, const bl_base_event *e)
{
    station *s = &b->station;
    const bl_layout *l = &s->layout;
    if (e->kind == BL_BASE_PACKET)
        monitor_count(s->monitor, e->ok, !e->ok, (uint64_t)e->n_bytes);
    if (e->user < 0)
        return;
    monitor_see(
        s->monitor,
        &(bl_status_frame){.time_s = (double)e->frame * l->n_frame / l->rate_hz,
                           .sinr_db = e->kind == BL_BASE_PACKET ? e->sinr_db : NAN,
                           .antenna_sinr_db = NAN,
                           .cfo_hz = e->ok ? e->cfo_subcarriers * l->rate_hz / l->grid->n_fft : NAN,
                           .clock_ppm = NAN,
                           .mcs = e->mcs,
                           .bearings = e->totals.bearings,
                           .has_user = true,
                           .user_left = e->kind == BL_BASE_LEAVE,
                           .user = e->user,
                           .power_db = e->grant.power_db,
                           .advance_us = e->grant.advance_samples / l->rate_hz * 1e6,
                           .n_ok = e->totals.n_ok,
                           .n_bad = e->totals.n_bad,
                           .n_bytes_up = e->totals.n_bytes_up,
                           .n_bytes_down = e->totals.n_bytes_down});
}

static void write_totals_event(station *s, const bl_peer_totals *p)
{
    json_t *fields =
        json_pack("{s:i, s:I, s:I, s:I}", "user", p->user, "delivered", (json_int_t)p->n_ok,
                  "bytes_up", (json_int_t)p->n_bytes_up, "bytes_down", (json_int_t)p->n_bytes_down);
    if (bl_layout_has_cdma(&s->layout))
        json_object_set_new(fields, "cdma_delivered", json_integer((json_int_t)p->n_cdma_ok));
    bl_json_add_bearings(fields, &p->bearings);
    bl_event_write(&s->events, "mobile", fields);
}

static void report_membership(base_station *b, const bl_base_event *e)
{
    static const char *const names[] = {[BL_BASE_JOIN] = "join",
                                        [BL_BASE_LEAVE] = "leave",
                                        [BL_BASE_REFUSAL] = "refusal",
                                        [BL_BASE_DUPLICATE] = "duplicate",
                                        [BL_BASE_RESTART] = "forgotten"};
    station *s = &b->station;
    const double time_s = (double)e->frame * s->layout.n_frame / s->layout.rate_hz;
    if (e->kind == BL_BASE_DUPLICATE)
        cli_warn(
            "a second mobile calls itself user %d, and is not let in: give each its own --user",
            e->user);
    else if (e->kind == BL_BASE_RESTART)
        cli_warn(
            "user %d is back after its entry went to a newcomer, so its files must start again",
            e->user);
    else if (e->kind == BL_BASE_REFUSAL)
        bl_note(s->options, "%.2f s: the cell is full, and refused a newcomer.", time_s);
    else if (e->signed_off)
        bl_note(s->options, "%.2f s: user %d signed off.", time_s, e->user);
    else
        bl_note(s->options, "%.2f s: user %d %s block %d.", time_s, e->user,
                e->kind == BL_BASE_JOIN ? "joined on" : "left", e->grant.block);
    json_t *fields = grant_fields(b, e);
    if (e->kind == BL_BASE_LEAVE)
        json_object_set_new(fields, "signed_off", json_boolean(e->signed_off));
    bl_event_write(&s->events, names[e->kind], fields);
}

static void on_event(void *context, const void *event)
{
    base_station *b = context;
    const bl_base_event *e = event;
    const bool writes = b->station.events.file != NULL;
    bl_base_export_serve(&b->npy);
    /* A packet that failed may never have been sent, and then its bearings are the noise's. */
    if (e->kind == BL_BASE_PACKET && e->ok && !e->is_cdma)
        bl_array_setup_watch(&b->array.receive, &e->bearings);
    if (e->kind == BL_BASE_PACKET || e->kind == BL_BASE_LEAVE)
        show(b, e);
    if (e->kind == BL_BASE_FORGET)
        write_totals_event(&b->station, &e->totals);
    else if (e->kind != BL_BASE_PACKET && e->kind != BL_BASE_BEAM && e->kind != BL_BASE_ALLOCATION)
        report_membership(b, e);
    else if (e->kind == BL_BASE_ALLOCATION && monitor_shows_detail(b->station.options))
        write_allocation_event(b, e);
    else if (writes)
        (e->kind == BL_BASE_PACKET ? write_packet_event : write_beam_event)(b, e);
}

static void emit(void *node, const bl_base_event *event)
{
    bl_node_emit(node, event);
}

static void on_detail(void *context, const bl_frame_detail *detail)
{
    const base_station *b = context;
    monitor_see_detail(b->station.monitor, detail, bl_base_detail_mcs_set(b->link.base));
}

/* The downlink is off during a calibration, which the mobiles' answers would disturb. */
static bool pull(void *context, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    base_station *b = context;
    bl_array_setup *a = &b->array.receive;
    if (!a->calibrating)
        return bl_base_station_pull(&b->link, max_samples, block, error);
    if (!bl_array_setup_calibrate(a, max_samples, block, error))
        return false;
    if (!a->calibrating)
        bl_base_set_chains(b->link.base, &a->array.chains);
    return bl_base_station_skip(&b->link, block, !a->calibrating, error);
}

static bool hand_over(void *context)
{
    base_station *b = context;
    if (!b->array.receive.calibrating)
        bl_base_station_hand_over(&b->link);
    return !b->array.receive.calibrating;
}

static void summarise(base_station *b)
{
    station *s = &b->station;
    const bl_base_totals *t = bl_base_get_totals(b->link.base);
    for (int i = 0; i < t->n_peers; i++) {
        const bl_peer_totals peer = bl_base_get_peer(b->link.base, i);
        write_totals_event(s, &peer);
    }
    bl_note(s->options, "%ju frames: %d user(s), %ju packets good, %ju bad or not sent.",
            (uintmax_t)t->n_frames, t->n_users, (uintmax_t)t->n_ok, (uintmax_t)t->n_bad);
    if (bl_layout_has_cdma(&s->layout))
        bl_note(s->options, "Of those, mc-cdma: %ju good, %ju bad or not sent.",
                (uintmax_t)t->n_cdma_ok, (uintmax_t)t->n_cdma_bad);
    if (t->n_cdma_bad && !t->n_cdma_ok)
        cli_warn("no mc-cdma packet decoded, so no data came up: try a lower cdma_mcs or another "
                 "--detector");
    bl_array_setup_end(&b->array.receive);
    if (!t->n_ok && !cli_interrupted() && !b->array.receive.calibrating)
        cli_warn("%s: %s",
                 t->n_bad ? "mobiles ranged, but no packet decoded" : "no mobile was heard",
                 !s->info->timed
                     ? "a replay needs the base's own recording, from its start, and its profile"
                 : 2 * s->node.n_skipped_bursts > t->n_frames
                     ? "most of the downlink was too late to send"
                 : t->n_bad ? "they are too weak, too fast or not loop-timed, or a --calibration "
                              "has the wrong delay"
                            : "check that both ends have the same --freq and profile");
    station_end(s, json_pack("{s:I, s:I, s:I, s:i, s:I}", "frames_ok", (json_int_t)t->n_ok,
                             "frames_bad", (json_int_t)t->n_bad, "cell_frames",
                             (json_int_t)t->n_frames, "users", t->n_users, "refusals",
                             (json_int_t)t->n_refusals));
}

static bool set_up(base_station *b, const bl_options *options, bl_error *error)
{
    station *s = &b->station;
    const bl_options *o = &b->array.options;
    if (!bl_base_array_open(&b->array, options, &s->files, error) ||
        !station_open(s, o, true, b->array.delay_path, error) ||
        !bl_base_array_attach(&b->array, s->radio, &s->events, error) ||
        !bl_base_export_open(&b->npy, &s->arena, o->npy, &s->layout, s->radio, error))
        return false;
    const bl_base_config config = {.n_antennas = s->info->n_channels,
                                   .n_threads = bl_options_thread_count(o),
                                   .combiner = o->combiner,
                                   .array = b->array.receive.array,
                                   .downlink = b->array.transmit,
                                   .multiuser = o->multiuser,
                                   .is_replay = !s->info->timed,
                                   .no_whitening = o->no_whitening,
                                   .epoch = (uint16_t)bl_random_stream(s->seed, 0).state,
                                   .host = bl_traffic_host(&s->traffic.streams),
                                   .on_packet = o->npy ? bl_base_export_take : NULL,
                                   .packet_context = &b->npy,
                                   .on_event = emit,
                                   .context = &s->node};
    b->link = (bl_base_station){.layout = &s->layout,
                                .node = &s->node,
                                .traffic = &s->traffic.streams,
                                .radio_delay_samples = s->radio_delay_samples,
                                .on_detail = monitor_shows_detail(o) ? on_detail : NULL,
                                .detail_interval_s = BL_STATUS_INTERVAL_S,
                                .context = b};
    bl_base_station_init(&b->link, &s->arena);
    bl_node_init_events(&s->node, &s->arena, sizeof(bl_base_event), on_event, b);
    s->node.pull = pull;
    s->node.hand_over = hand_over;
    s->node.pull_context = b;
    const monitor_subject subject = {.options = o,
                                     .command = "base",
                                     .radio = s->radio,
                                     .profile = &s->layout.profile,
                                     .array = &b->array.receive.array};
    return bl_arena_check(&s->arena, error) &&
           (b->link.base = bl_base_create(&s->layout, &config, error)) &&
           (s->monitor = monitor_open(&subject, error));
}

static int run(const bl_options *options, bl_error *error)
{
    base_station b = {0};
    station *s = &b.station;
    bool ok = set_up(&b, options, error), passed = false;
    if (ok) {
        const bl_layout *l = &s->layout;
        json_t *fields = json_pack(
            "{s:i, s:f, s:f, s:f}", "slots", l->n_slots, "frame_s", l->n_frame / l->rate_hz,
            "packet_at_s", l->uplink_at / l->rate_hz, "subcarrier_hz", l->rate_hz / l->grid->n_fft);
        json_object_update_new(
            fields, json_pack("{s:i, s:i}", "blocks", l->n_blocks, "block_subchannels", l->width));
        if (bl_layout_has_cdma(l))
            json_object_set_new(fields, "cdma_frames", json_integer(l->profile.cell.cdma_frames));
        if (b.array.transmit.scheme)
            json_object_set_new(fields, "scheme",
                                json_string(bl_scheme_names[b.array.transmit.scheme]));
        ok = station_run(s, "base", fields, error);
        const bool complete = bl_traffic_finish(&s->traffic.streams);
        passed = bl_base_get_totals(b.link.base)->n_ok && (complete || !options->require_complete);
        bl_base_export_end(&b.npy, options);
        summarise(&b);
    }
    bl_base_destroy(b.link.base);
    ok = bl_export_close(&b.npy.export, ok ? error : NULL) && ok;
    bl_array_setup_close(&b.array.receive);
    return !station_close(s, ok, error) ? EXIT_ERROR : passed ? EXIT_DONE : EXIT_NO_RESULT;
}

const cli_command cli_base = {
    .name = "base",
    .operands = "[RECORDING] ",
    .summary = "Run a cell's base station, or replay what it recorded",
    .options = STATION_OPTIONS BL_BEAM_KEYS
    "scheme combiner whitening detector users chip-weights npy threads monitor",
    .max_operands = 1,
    .run = run,
};
