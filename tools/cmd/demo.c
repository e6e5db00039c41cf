/* A file crosses a jammed link, and five receivers try the same recording. */
#include "api/payload.h"
#include "monitor/monitor.h"
#include "monitor/server.h"

#include "core/arena.h"
#include "core/numeric.h"
#include "core/thread.h"
#include "diagnosis/recent.h"
#include "pipeline/owner.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { N_ANTENNAS = 4, BLOCK_SAMPLES = 4096, GAP_SAMPLES = 500, N_MESSAGE_LINES = 1500 };
enum { N_RECEIVERS = 3 }; /* on the monitor */
static const double rate_hz = 10e6, snr_db = 15, sir_db = -40;

/* Leaves the interferer room below full scale, as a receiver's gain would. */
static const float attenuation = 0.007f;

typedef struct {
    bl_arena arena;
    bl_options options;
    const char *folder, *address, *received;
    bl_cf32 *antennas[N_ANTENNAS];
    uint64_t n_packets, n_samples;
    bl_output out; /* open for the last receiver alone */
    monitor *monitor;
} demo;

static bool write_message(demo *d, bl_error *error)
{
    d->options.in = bl_arena_printf(&d->arena, "%s/sent.txt", d->folder);
    bl_output file;
    if (!bl_arena_check(&d->arena, error) || !bl_output_open(&file, d->options.in, error))
        return false;
    for (int line = 1; line <= N_MESSAGE_LINES; line++)
        bl_output_printf(&file, "Line %4d of %d, sent under an interferer 40 dB above the link.\n",
                         line, N_MESSAGE_LINES);
    return bl_output_close(&file, error);
}

static bool set_up(demo *d, bl_error *error)
{
    d->folder = d->options.folder ? d->options.folder : "beamloop-demo";
    d->address = bl_arena_printf(&d->arena, "file:%s/jammed.sigmf-meta", d->folder);
    d->received = bl_arena_printf(&d->arena, "%s/received.txt", d->folder);
    for (int a = 0; a < N_ANTENNAS; a++)
        d->antennas[a] = BL_NEW(&d->arena, bl_cf32, bl_channel_max_output(BLOCK_SAMPLES));
    if (strchr(d->folder, ','))
        return bl_fail(error, "--dir: a comma would read as a list of files");
    bl_options *o = &d->options;
    if (o->monitor && (!(o->status_server = status_server_open(o->monitor, N_RECEIVERS, error)) ||
                       !status_server_serve(o->status_server, error)))
        return false;
    if (mkdir(d->folder, 0777) != 0 && errno != EEXIST)
        return bl_fail(error, "cannot make %s: %s", d->folder, strerror(errno));
    return write_message(d, error);
}

static bool record(demo *d, bl_channel *channel, bl_radio *radio, const bl_cf32 *samples,
                   size_t n_samples, bl_error *error)
{
    for (size_t done = 0; done < n_samples; done += BLOCK_SAMPLES) {
        const size_t n = bl_channel_run(channel, samples ? samples + done : NULL,
                                        BL_MIN(n_samples - done, BLOCK_SAMPLES), d->antennas);
        for (int a = 0; a < N_ANTENNAS; a++)
            for (size_t i = 0; i < n; i++)
                d->antennas[a][i] *= attenuation;
        if (!bl_radio_write(radio, (const bl_cf32 *const *)d->antennas, n, error))
            return false;
        d->n_samples += n;
    }
    return true;
}

static bl_channel *make_channel(const demo *d, bl_error *error)
{
    bl_channel_config config = bl_channel_defaults();
    config.n_antennas = N_ANTENNAS;
    config.snr_db = snr_db;
    config.fading = BL_FADING_SCALED;
    config.tau_samples = 1;
    config.n_interferers = 1;
    config.sir_db = sir_db;
    config.cfo_cycles = 12e3 / rate_hz;
    config.clock_ppm = 5;
    config.seed = d->options.seed == BL_NO_SEED ? 1 : d->options.seed;
    return bl_channel_create(&config, error);
}

static bool transmit(demo *d, const bl_profile *profile, bl_error *error)
{
    const bl_radio_config radio_config = {.address = d->address,
                                          .transmit = true,
                                          .format = BL_FORMAT_SC16,
                                          .n_channels = N_ANTENNAS,
                                          .rate_hz = rate_hz};
    bl_payload source;
    bl_tx *tx = NULL;
    bl_channel *channel = NULL;
    bl_radio *radio = NULL;
    const bl_packet *packet = NULL;
    bool ok = bl_payload_open(&source, &d->options, profile, error) &&
              (tx = bl_tx_create(profile, error)) && (channel = make_channel(d, error)) &&
              (radio = bl_radio_open(&radio_config, error));
    while (ok &&
           (ok = record(d, channel, radio, NULL, GAP_SAMPLES, error) &&
                 bl_payload_next(&source, &packet, error)) &&
           packet) {
        size_t n_samples = 0;
        const bl_cf32 *frame = bl_tx_frame(tx, packet, &n_samples, error);
        ok = frame && record(d, channel, radio, frame, n_samples, error);
        d->n_packets++;
    }
    ok = bl_radio_close(radio, ok ? error : NULL) && ok;
    bl_channel_destroy(channel);
    bl_tx_destroy(tx);
    bl_payload_close(&source);
    return ok;
}

static void on_frame(void *context, const bl_frame *frame)
{
    demo *d = context;
    monitor_see_frame(d->monitor, frame);
    if (frame->status == BL_FRAME_OK)
        bl_output_write(&d->out, frame->packet.data, frame->packet.n_bytes);
}

static bool replay(demo *d, const char *name, const bl_rx_config *config, bl_rx_stats *stats,
                   bl_error *error)
{
    const double start_s = bl_now_s();
    bl_radio *radio = bl_radio_open(&(bl_radio_config){.address = d->address}, error);
    bl_rx *rx = radio ? bl_pipeline_create(config, !d->options.no_whitening, error) : NULL;
    bl_radio_block block = {0};
    const monitor_subject subject = {.options = &d->options,
                                     .command = "demo",
                                     .radio = radio,
                                     .profile = &config->profile,
                                     .rx = rx,
                                     .rx_config = config};
    d->options.node = name;
    d->monitor = rx ? monitor_open(&subject, error) : NULL;
    bool ok = d->monitor != NULL;
    while (ok && !block.ended) {
        ok = bl_radio_read(radio, d->antennas, BLOCK_SAMPLES, &block, error);
        bl_rx_push(rx, (const bl_cf32 *const *)d->antennas, block.n_samples);
    }
    if (ok) {
        bl_rx_finish(rx, stats);
        monitor_stop(d->monitor);
        char sinr[16] = "-";
        if (stats->n_frames_ok)
            snprintf(sinr, sizeof sinr, "%.1f dB", stats->ok_sinr_db);
        printf("  %-27s %4ju of %ju %10s %9.1f x real time\n", name, (uintmax_t)stats->n_frames_ok,
               (uintmax_t)d->n_packets, sinr,
               (double)d->n_samples / rate_hz / (bl_now_s() - start_s));
    }
    if (ok && d->options.status_server) {
        bl_finding findings[BL_MAX_FINDINGS];
        monitor_end(d->monitor, findings,
                    bl_diagnose_command(config, stats, radio, cli_demo.options, findings));
    }
    d->options.status_place++;
    monitor_stop(d->monitor);
    bl_rx_destroy(rx);
    monitor_close(d->monitor);
    bl_radio_close(radio, NULL);
    return ok;
}

static bool same_contents(const char *path_a, const char *path_b)
{
    FILE *a = fopen(path_a, "rbe"), *b = fopen(path_b, "rbe");
    bool same = a && b;
    for (int c = 0; same && c != EOF;)
        same = (c = getc(a)) == getc(b);
    if (a)
        fclose(a);
    if (b)
        fclose(b);
    return same;
}

static bool compare_two_antennas(demo *d, bl_rx_config config, bl_error *error)
{
    const bl_options shown = d->options;
    bl_rx_stats stats;
    bool ok = true;
    config.n_antennas = 2;
    d->options.status_server = NULL;
    d->options.monitor = NULL;
    for (int off = 1; ok && off >= 0; off--) {
        d->options.no_whitening = off;
        ok = replay(d, off ? "two antennas, no whitening" : "two antennas, max-SINR", &config,
                    &stats, error);
    }
    d->options = shown;
    return ok;
}

static bool compare_receivers(demo *d, bl_error *error)
{
    bl_rx_config config = bl_rx_defaults();
    bl_rx_stats stats;
    config.n_threads = bl_options_thread_count(&d->options);
    config.on_frame = on_frame;
    config.context = d;
    config.detail = d->options.status_server ? BL_DETAIL_SOME : BL_DETAIL_NONE;
    printf("A file crosses a simulated link: QPSK rate 1/2 at %g MS/s, multipath, SNR %g dB,\n"
           "and an interferer %g dB stronger than the signal.\n\n"
           "  %-27s %10s %10s %9s\n",
           rate_hz / 1e6, snr_db, -sir_db, "Receiver", "Packets", "SINR", "Speed");
    if (!transmit(d, &config.profile, error) || !replay(d, "one antenna", &config, &stats, error))
        return false;
    if (!compare_two_antennas(d, config, error))
        return false;
    config.n_antennas = N_ANTENNAS;
    config.combiner = BL_COMBINER_MRC;
    if (!replay(d, "four antennas, MRC", &config, &stats, error) ||
        !bl_output_open(&d->out, d->received, error))
        return false;
    bl_output_start(&d->out);
    config.combiner = BL_COMBINER_MAX_SINR;
    const bool ok = replay(d, "four antennas, max-SINR", &config, &stats, error);
    return bl_output_close(&d->out, ok ? error : NULL) && ok;
}

/* The demo is over before anyone could open a browser. */
static void keep_serving(const demo *d)
{
    fflush(stdout);
    bl_note(&d->options, "The page stays up until Ctrl-C.");
    while (!cli_interrupted())
        usleep(50000);
}

static int run(const bl_options *options, bl_error *error)
{
    demo d = {.options = *options};
    int status = EXIT_ERROR;
    if (set_up(&d, error) && compare_receivers(&d, error)) {
        status = same_contents(d.options.in, d.received) ? EXIT_DONE : EXIT_NO_RESULT;
        printf("\n%s %s %s.\nReplay the recording with:\n\n  ", d.received,
               status == EXIT_DONE ? "is identical to" : "DIFFERS from", d.options.in);
        cli_print_quoted(stdout, program_invocation_name);
        fputs(" rx --radio ", stdout);
        cli_print_quoted(stdout, d.address);
        fputs(" --out ", stdout);
        cli_print_quoted(stdout, d.received);
        fputs("\n", stdout);
    }
    if (status != EXIT_ERROR && d.options.status_server)
        keep_serving(&d);
    status_server_close(d.options.status_server);
    bl_arena_free(&d.arena);
    return status;
}

const cli_command cli_demo = {
    .name = "demo",
    .operands = "",
    .summary = "Send a file past an interferer, in simulation",
    .options = "dir seed threads monitor",
    .run = run,
};
