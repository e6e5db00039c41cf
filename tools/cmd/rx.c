#include "common/array_setup.h"
#include "live/intake.h"
#include "live/reception.h"

typedef struct {
    const cli_options *options;
    bl_rx_config config;
    bl_radio *radio;
    bl_rx *rx;
    array_setup array;
    reception reception;
    intake intake;
    bl_rx_stats stats;
} receiver;

static bool pull(void *context, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    receiver *r = context;
    array_setup *a = &r->array;
    if (!a->calibrating)
        return bl_rx_pull(r->rx, r->radio, max_samples, block, error);
    const bool ok = array_calibrate(a, max_samples, block, error);
    bl_rx_gap(r->rx, block->n_lost);
    r->reception.n_withheld = a->startup.n_samples - a->startup.n_lost;
    return ok && (a->calibrating || bl_rx_set_chains(r->rx, &a->array.chains, error));
}

static void on_frame(void *context, const bl_frame *frame)
{
    receiver *r = context;
    array_watch(&r->array, &frame->bearings);
    reception_on_frame(&r->reception, frame);
}

static bool start_outputs(void *context, bl_error *error)
{
    return reception_start(&((receiver *)context)->reception, error);
}

static bool set_up(receiver *r, bl_error *error)
{
    const cli_options *o = r->options;
    bl_rx_config *config = &r->config;
    bl_file_set files = {0};
    if (!cli_load_profile(o, &config->profile, &files, error) ||
        !array_open_beams(&r->array, o, cli_calibration(o), &files, error) ||
        !(r->radio = cli_open_radio(o, &config->profile, false, &files, error)) ||
        !array_attach(&r->array, r->radio, &r->reception.events, error))
        return false;
    const bl_radio_info *info = bl_radio_get_info(r->radio);
    config->n_antennas = info->n_channels;
    config->rate_hz = info->signal_rate_hz;
    config->live = info->live;
    config->combiner = o->combiner;
    config->cfo_range_subcarriers = o->cfo_range_subcarriers;
    config->cfo_tracker = o->cfo_tracker;
    config->multiuser = o->multiuser;
    config->user = o->user;
    config->detail = o->npy                    ? BL_DETAIL_ALL
                     : monitor_shows_detail(o) ? BL_DETAIL_SOME
                                               : BL_DETAIL_NONE;
    config->n_threads = cli_thread_count(o);
    config->on_frame = on_frame;
    config->context = r;
    config->array = r->array.array;
    r->intake = (intake){.options = o,
                         .radio = r->radio,
                         .events = &r->reception.events,
                         .stop = &r->reception.output_failed,
                         .pull = pull,
                         .start = start_outputs,
                         .context = r};
    if (!(r->rx = bl_rx_create(config, error)) ||
        !reception_open(&r->reception, o, config, r->radio, &files, error) ||
        (o->record &&
         !(r->intake.recorder = bl_recorder_open(r->radio, o->record, 0, &files, error))) ||
        !bl_file_set_check(&files, error))
        return false;
    const monitor_subject subject = {.options = o,
                                     .command = "rx",
                                     .radio = r->radio,
                                     .profile = &config->profile,
                                     .array = &r->array.array,
                                     .rx = r->rx,
                                     .rx_config = config};
    r->reception.monitor = monitor_open(&subject, error);
    return r->reception.monitor != NULL;
}

static bool receive(receiver *r, bl_error *error)
{
    const bool ok = intake_run(&r->intake, error);
    if (!atomic_load(&r->intake.node.started))
        return false;
    r->reception.stopped_early = ok && !r->intake.node.ended;
    bl_rx_finish(r->rx, &r->stats);
    array_end(&r->array);
    reception_end(&r->reception, &r->stats, intake_summary(&r->intake));
    return ok;
}

static int run(const cli_options *options, bl_error *error)
{
    receiver r = {.options = options, .config = bl_rx_defaults()};
    bool ok = set_up(&r, error) && receive(&r, error);
    monitor_close(r.reception.monitor);
    bl_rx_destroy(r.rx);
    array_close(&r.array);
    bl_recorder_close(r.intake.recorder, NULL, NULL);
    ok = reception_close(&r.reception, ok ? error : NULL) && ok;
    ok = bl_radio_close(r.radio, ok ? error : NULL) && ok;
    if (!ok)
        return EXIT_ERROR;
    const bool passed = options->require_complete ? reception_is_complete(&r.reception, &r.stats)
                                                  : r.stats.n_frames_ok > 0;
    return passed ? EXIT_DONE : EXIT_NO_RESULT;
}

const cli_command cli_rx = {
    .name = "rx",
    .operands = "[PATH] ",
    .summary = "Receive, on 1 to 16 antennas",
    .options = CLI_RX_OPTIONS ARRAY_BEAM_OPTIONS
    "format signal-rate conjugate duration profile set user "
    "scheme users detector per-subcarrier chip-based pic "
    "decorrelating subspace chip-weights cfo-tracker "
    "combiner calibration cfo-range out pcap npy annotate annotate-in-place udp tun record events "
    "require-complete threads block monitor quiet",
    .max_operands = 1,
    .run = run,
};
