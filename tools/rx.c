#include "reception.h"

#include "core/numeric.h"
#include "radio/sample_format.h"

typedef struct {
    const cli_options *options;
    bl_rx_config config;
    bl_radio *radio;
    bl_rx *rx;
    reception reception;
    bl_rx_stats stats;
} receiver;

static bool set_up(receiver *r, bl_error *error)
{
    const cli_options *o = r->options;
    bl_rx_config *config = &r->config;
    bl_file_set files = {0};
    if (!cli_load_profile(o, &config->profile, &files, error) ||
        !(r->radio = cli_open_radio(o, &config->profile, false, &files, error)))
        return false;
    const bl_radio_info *info = bl_radio_get_info(r->radio);
    config->n_antennas = info->n_channels;
    config->rate_hz = info->signal_rate_hz;
    config->live = info->live;
    config->combiner = o->combiner;
    config->cfo_range_subcarriers = o->cfo_range_subcarriers;
    config->user = o->user;
    config->n_threads = cli_thread_count(o);
    config->on_frame = reception_on_frame;
    config->context = &r->reception;
    if (!(r->rx = bl_rx_create(config, error)) ||
        !reception_open(&r->reception, o, config, r->radio, &files, error) ||
        !bl_file_set_check(&files, error))
        return false;
    if (info->format_assumed)
        cli_note(o, "Reading raw samples as %s; --format chooses another.",
                 bl_format_names[info->format]);
    return true;
}

/* Waits for the first samples, so that an empty pipe replaces no output. */
static bool receive(receiver *r, bl_error *error)
{
    const cli_options *o = r->options;
    const uint64_t limit = o->duration_s
                               ? (uint64_t)BL_MIN(ceil(o->duration_s * r->config.rate_hz), 0x1p62)
                               : UINT64_MAX;
    const size_t block_samples = o->block_samples ? (size_t)o->block_samples : SIZE_MAX;
    bl_radio_block block = {0};
    bool ok = true, started = false;
    for (uint64_t n = 0; ok && n < limit && !block.ended && !cli_interrupted() &&
                         !atomic_load(&r->reception.output_failed);
         n += block.n_samples + block.n_lost) {
        /* No frame can come out of a single sample, before the outputs have started. */
        ok = bl_rx_pull(r->rx, r->radio, started ? BL_MIN(block_samples, limit - n) : 1, &block,
                        error);
        if (ok && !started && block.n_samples)
            ok = started = reception_start(&r->reception, error);
    }
    if (!started && (!ok || !reception_start(&r->reception, error)))
        return false;
    r->reception.stopped_early = ok && !block.ended;
    bl_rx_finish(r->rx, &r->stats);
    reception_end(&r->reception, &r->stats, !ok);
    return ok;
}

static int run(const cli_options *options, bl_error *error)
{
    receiver r = {.options = options, .config = bl_rx_defaults()};
    bool ok = set_up(&r, error) && receive(&r, error);
    bl_rx_destroy(r.rx);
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
    .options = "radio format rate signal-rate channels freq conjugate duration profile set user "
               "combiner cfo-range out pcap events require-complete threads block quiet",
    .max_operands = 1,
    .run = run,
};
