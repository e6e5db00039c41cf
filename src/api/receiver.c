#include "api/receiver.h"

#include "api/counters.h"
#include "api/file_list.h"
#include "core/thread.h"
#include "radio/driver.h"

#include <stdlib.h>

static const char keys_with_radio[] = BL_RX_KEYS "threads block quiet";
static const char keys_without_radio[] =
    "rate channels profile set user scheme users detector per-subcarrier chip-based pic "
    "decorrelating subspace chip-weights cfo-tracker combiner cfo-range array adaptation "
    "constraints diversity threads quiet";

static bl_receiver *from_owner(bl_rx_owner *owner)
{
    return owner ? (bl_receiver *)((char *)owner - offsetof(bl_receiver, owner)) : NULL;
}

bl_receiver *bl_receiver_of(const bl_rx *rx)
{
    return from_owner(bl_rx_get_owner(rx));
}

static bool pull(void *context, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    bl_receiver *r = context;
    bl_array_setup *a = &r->array;
    if (!a->calibrating)
        return bl_pipeline_pull_file(r->rx, r->radio, max_samples, block, error);
    const bool ok = bl_array_setup_calibrate(a, max_samples, block, error);
    bl_pipeline_gap(r->rx, block->n_lost);
    r->reception.n_withheld = a->startup.n_samples - a->startup.n_lost;
    return ok && (a->calibrating || bl_rx_set_chains(r->rx, &a->array.chains, error));
}

/* With one thread, `pull` also decodes and writes the outputs. */
static bool hand_over(void *context)
{
    const bl_receiver *r = context;
    return !r->array.calibrating && r->config.n_threads > 1;
}

static void deliver(void *context, const bl_frame *received)
{
    bl_receiver *r = context;
    bl_frame frame = *received;
    if (atomic_load(&r->combiner.fault))
        return;
    bl_array_setup_watch(&r->array, &frame.bearings);
    if (r->radio)
        bl_reception_take(&r->reception, &frame);
    if (r->queues && !r->options.wants_detail)
        frame.detail = NULL;
    if (r->queues)
        bl_frame_queue_put(&r->queue, &frame);
    else if (r->on_frame)
        r->on_frame(r->context, &frame);
}

static bool start_outputs(void *context, bl_error *error)
{
    return bl_reception_start(&((bl_receiver *)context)->reception, error);
}

static void configure(bl_receiver *r)
{
    const bl_options *o = &r->options;
    const bl_radio_info *info = r->radio ? bl_radio_get_info(r->radio) : NULL;
    bl_rx_config *config = &r->config;
    config->n_antennas = info ? info->n_channels : o->radio.n_channels ? o->radio.n_channels : 1;
    config->rate_hz = info               ? info->signal_rate_hz
                      : o->radio.rate_hz ? o->radio.rate_hz
                                         : bl_profile_rate_hz(&config->profile);
    config->live = info && info->live;
    config->combiner = o->combiner;
    config->cfo_range_subcarriers = o->cfo_range_subcarriers;
    config->cfo_tracker = o->cfo_tracker;
    config->multiuser = o->multiuser;
    config->user = o->user < 0 && bl_payloads_are_split(o) ? BL_EVERY_USER : o->user;
    /* Without codes, the count of users only says how many files there are. */
    if (config->user == BL_EVERY_USER && !bl_profile_n_codes(&config->profile))
        config->multiuser.n_users = 0;
    config->detail = o->npy || o->wants_detail ? BL_DETAIL_ALL
                     : o->shows_detail         ? BL_DETAIL_SOME
                                               : BL_DETAIL_NONE;
    config->n_threads = bl_options_thread_count(o);
    config->on_frame = deliver;
    config->context = r;
    config->array = r->array.array;
}

static bool open_outputs(bl_receiver *r, bl_file_set *files, bl_error *error)
{
    const bl_options *o = &r->options;
    r->reader = (bl_reader){.options = o,
                            .radio = r->radio,
                            .events = &r->reception.events,
                            .stop = &r->reception.stop,
                            .pull = pull,
                            .hand_over = hand_over,
                            .start = start_outputs,
                            .context = r};
    return bl_reception_open(&r->reception, o, &r->config, r->radio, error) &&
           (!o->record || (r->reader.recorder = bl_recorder_open(r->radio, o->record, 0, error))) &&
           bl_options_check_files(o, BL_OUT_BY_USER, files, error);
}

static bool set_up(bl_receiver *r, bl_error *error)
{
    const bl_options *o = &r->options;
    const bool has_radio = r->owner.has_radio;
    bl_file_set files = {0};
    if (!bl_arena_check(&r->arena, error) ||
        !bl_options_check_keys(o, has_radio ? keys_with_radio : keys_without_radio,
                               has_radio ? "a receiver" : "a receiver without a radio", error) ||
        !bl_options_load_profile(o, &r->config.profile, &files, error) ||
        !bl_array_setup_open_beams(&r->array, o, bl_options_calibration(o), &files, error))
        return false;
    if (has_radio &&
        (!(r->radio = bl_options_open_radio(o, &r->config.profile, false, &files, error)) ||
         !bl_array_setup_attach(&r->array, r->radio, &r->reception.events, error)))
        return false;
    configure(r);
    r->combiner = (bl_own_combiner){
        .function = o->own_combiner, .context = o->combiner_context, .stop = &r->reception.stop};
    return (r->rx = bl_pipeline_create(&r->config, !o->no_whitening, error)) &&
           (!o->own_combiner || bl_pipeline_combine(r->rx, &r->combiner, error)) &&
           (!has_radio || open_outputs(r, &files, error));
}

static void conclude(bl_receiver *r, json_t *summary)
{
    r->summary = summary;
    r->summary_text = summary ? json_dumps(summary, JSON_REAL_PRECISION(14)) : NULL;
    atomic_store(&r->ended, true);
    bl_frame_queue_end(&r->queue);
}

static void *receive(void *argument)
{
    bl_receiver *r = argument;
    json_t *summary = NULL;
    bl_error error = {0};
    r->failed = !bl_reader_run(&r->reader, &error);
    r->failure = (bl_failure){bl_last_error_code(), error};
    if (r->reader.node.started) {
        bl_rx_stats stats;
        r->reception.stopped_early = !r->failed && !r->reader.node.ended;
        bl_pipeline_finish(r->rx, &stats);
        bl_array_setup_end(&r->array);
        if (!r->failed &&
            !(bl_own_combiner_check(&r->combiner, NULL) && bl_radio_check_loan(r->radio, NULL))) {
            r->failure = bl_last_failure();
            r->failed = true;
            r->reader.ok = false;
        }
        summary = bl_reception_end(&r->reception, &stats, bl_reader_summary(&r->reader));
    }
    conclude(r, summary);
    return NULL;
}

/* Ends the input, and waits for the last frame. */
static void finish(bl_rx_owner *owner)
{
    bl_receiver *r = from_owner(owner);
    atomic_store(&r->reception.stop, true);
    bl_frame_queue_abandon(&r->queue);
    if (r->has_thread)
        pthread_join(r->thread, NULL);
    r->has_thread = false;
    r->has_run = true;
    if (atomic_load(&r->ended))
        return;
    bl_rx_stats stats;
    bl_pipeline_finish(r->rx, &stats);
    conclude(r, r->radio ? NULL : bl_json_stats(&stats, r->config.n_antennas));
}

/* Each step runs even after a failure, and the first failure is the one told. */
static bool release(bl_receiver *r, bl_error *error)
{
    bl_failure first = {0};
    bl_pipeline_destroy(r->rx);
    bl_array_setup_close(&r->array);
    bl_recorder_close(r->reader.recorder, NULL, NULL);
    if (r->reception.options && !bl_reception_close(&r->reception, NULL))
        first = bl_last_failure();
    if (!bl_radio_close(r->radio, NULL) && !first.code)
        first = bl_last_failure();
    bl_frame_queue_free(&r->queue);
    json_decref(r->summary);
    free(r->summary_text);
    bl_arena_free(&r->arena);
    return !first.code || bl_fail_again(error, &first);
}

static void destroy(bl_rx_owner *owner)
{
    finish(owner);
    release(from_owner(owner), NULL);
}

bl_rx *bl_rx_open(const bl_options *options, bl_error *error)
{
    bl_receiver *r = BL_GIVEN(error, options) ? bl_arena_object(sizeof *r, error) : NULL;
    if (!r)
        return NULL;
    bl_options_copy(&r->options, options, &r->arena);
    r->config = bl_rx_defaults();
    r->owner = (bl_rx_owner){bl_options_have_radio(options), finish, destroy};
    r->queues = !r->owner.has_radio;
    bl_frame_queue_init(&r->queue, r->owner.has_radio);
    if (set_up(r, error)) {
        bl_rx_set_owner(r->rx, &r->owner);
        return r->rx;
    }
    const bl_failure failure = bl_last_failure();
    release(r, NULL);
    bl_fail_again(error, &failure);
    return NULL;
}

static bl_receiver *opened(const bl_rx *rx, bl_error *error)
{
    bl_receiver *r = bl_receiver_of(rx);
    if (!r)
        bl_error_raise(BL_ERROR_STATE, error, "that needs a receiver from bl_rx_open");
    return r;
}

bool bl_rx_next(bl_rx *rx, const bl_frame **frame, int timeout_ms)
{
    bl_receiver *r = BL_GIVEN(NULL, rx && frame) ? opened(rx, NULL) : NULL;
    if (!r)
        return false;
    *frame = NULL;
    if (r->radio && !r->has_run) {
        r->queues = true;
        if (!bl_thread_start(&r->thread, "receiver", receive, r, NULL))
            return false;
        r->has_run = r->has_thread = true;
    }
    if (bl_frame_queue_take(&r->queue, frame, timeout_ms))
        return true;
    if (!r->radio)
        (void)bl_own_combiner_check(&r->combiner, NULL);
    return bl_last_error_code() == BL_ERROR_END && r->failed && bl_fail_again(NULL, &r->failure);
}

bool bl_rx_run(bl_rx *rx, void (*on_frame)(void *context, const bl_frame *frame), void *context,
               bl_error *error)
{
    bl_receiver *r = BL_GIVEN(error, rx) ? opened(rx, error) : NULL;
    if (!r)
        return false;
    if (!r->radio || r->has_run)
        return bl_fail_as(STATE, error,
                          "bl_rx_run needs a receiver with a {{radio}} that has not been read yet");
    r->has_run = true;
    r->on_frame = on_frame;
    r->context = context;
    receive(r);
    return !r->failed || bl_fail_again(error, &r->failure);
}

void bl_rx_stop(bl_rx *rx)
{
    bl_receiver *r = rx ? bl_receiver_of(rx) : NULL;
    if (r)
        atomic_store(&r->reception.stop, true);
}

bool bl_rx_counter(const bl_rx *rx, const char *name, double *value)
{
    if (!BL_GIVEN(NULL, rx && name && value))
        return false;
    const bl_receiver *r = bl_receiver_of(rx);
    if (r && atomic_load(&r->ended) && r->summary)
        return bl_counter_find(r->summary, name, value);
    bl_rx_stats stats;
    double ring_fill = 0;
    bl_rx_peek((bl_rx *)rx, &stats, &ring_fill);
    json_t *so_far =
        r && r->radio ? bl_reception_stats(&r->reception, &stats, 0) : bl_json_stats(&stats, 0);
    const bool found = bl_counter_find(so_far, name, value);
    json_decref(so_far);
    return found;
}

const char *bl_rx_summary(const bl_rx *rx)
{
    const bl_receiver *r = BL_GIVEN(NULL, rx) ? opened(rx, NULL) : NULL;
    if (r && atomic_load(&r->ended) && r->summary_text)
        return r->summary_text;
    if (r)
        bl_error_raise(BL_ERROR_STATE, NULL, "there is no summary before the end of a run");
    return NULL;
}

bool bl_rx_close(bl_rx *rx, bl_error *error)
{
    bl_receiver *r = rx ? bl_receiver_of(rx) : NULL;
    if (!r) {
        bl_pipeline_destroy(rx);
        return true;
    }
    finish(&r->owner);
    return release(r, error);
}
