/* Checks the computer and the device. It changes nothing: where there is a remedy, it prints it. */
#include "api/file_list.h"
#include "common/cli.h"
#include "radio/device_profile.h"

#include "core/arena.h"
#include "core/numeric.h"
#include "core/thread.h"
#include "output/events.h"
#include "radio/trial.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

typedef enum { GOOD, WARNING, BAD } grade;

typedef struct {
    const bl_options *options;
    int n_channels, n_devices;
    double rate_hz;
    bool has_profile;
    bl_device_profile profile;
    bl_output events;
    int counts[BAD + 1];
} doctor;

__attribute__((format(printf, 4, 5))) static void say(doctor *d, grade v, const char *check,
                                                      const char *format, ...)
{
    static const char *const names[] = {"ok", "warning", "failed"};
    char message[1200];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    d->counts[v]++;
    if (!d->options->quiet || v != GOOD)
        cli_say("%-8s %-9s %s", names[v], check, message);
    bl_event_write(&d->events, "check",
                   json_pack("{s:s, s:s, s:o?}", "check", check, "result", names[v], "message",
                             json_string(message)));
}

static void *try_priority(void *granted)
{
    *(bool *)granted = bl_thread_go_real_time(pthread_self(), BL_PRIORITY_STREAMING);
    return NULL;
}

static void check_socket_buffers(doctor *d)
{
    const long wanted = 25000000; /* a tenth of a second of two channels at 30 MS/s */
    for (const char *side = "rw"; *side && (!d->has_profile || d->profile.uses_network); side++) {
        char path[64];
        snprintf(path, sizeof path, "/proc/sys/net/core/%cmem_max", *side);
        char *text = bl_text_read(path, 64, NULL);
        const long size = text ? strtol(text, NULL, 10) : 0;
        if (!text)
            say(d, WARNING, "buffers", "net.core.%cmem_max cannot be read here", *side);
        else if (size < wanted)
            say(d, WARNING, "buffers",
                "%ld bytes is little for a USRP on Ethernet: sudo sysctl -w net.core.%cmem_max=%ld",
                size, *side, wanted);
        else
            say(d, GOOD, "buffers", "net.core.%cmem_max is %ld", *side, size);
        free(text);
    }
}

static void check_host(doctor *d)
{
    const char *level = bl_simd_level(NULL);
    const bool plain = !strcmp(level, "plain");
    say(d, plain ? WARNING : GOOD, "simd", "%s kernels on %d core(s)%s", level, bl_core_count(),
        plain ? ": on x86-64, several times slower than AVX2" : "");
    check_socket_buffers(d);
    bool granted = false;
    pthread_t thread;
    if (bl_thread_start(&thread, "priority", try_priority, &granted, NULL))
        pthread_join(thread, NULL);
    say(d, granted ? GOOD : WARNING, "priority", "%s",
        granted ? "real-time priority is allowed"
                : "real-time priority is refused: add 'YOUR-NAME - rtprio 99' to "
                  "/etc/security/limits.conf, and log in again");
}

/* Back-to-back frames, with an interferer if there is an array. Returns the samples. */
static size_t make_load(const bl_rx_config *config, bl_cf32 *const *antennas, int n_frames,
                        bl_error *error)
{
    bl_channel_config air = bl_channel_defaults();
    air.n_antennas = config->n_antennas;
    air.snr_db = 20;
    air.n_interferers = config->n_antennas > 1;
    air.sir_db = -10;
    bl_tx *tx = bl_tx_create(&config->profile, error);
    bl_channel *channel = tx ? bl_channel_create(&air, error) : NULL;
    size_t n_samples = 0;
    for (int i = 0; channel && i < n_frames; i++) {
        uint8_t data[1500];
        bl_test_pattern(i, data, sizeof data);
        const bl_packet packet = {
            .data = data, .n_bytes = sizeof data, .mcs = BL_MCS_QPSK_1_2, .sequence = i};
        size_t n = 0;
        const bl_cf32 *frame = bl_tx_frame(tx, &packet, &n, NULL);
        bl_cf32 *ends[BL_MAX_ANTENNAS];
        for (int a = 0; a < config->n_antennas; a++)
            ends[a] = antennas[a] + n_samples;
        n_samples += bl_channel_run(channel, frame, n, ends);
    }
    bl_channel_destroy(channel);
    bl_tx_destroy(tx);
    return n_samples;
}

static bool check_speed(doctor *d, bl_error *error)
{
    enum { N_FRAMES = 4, MAX_SAMPLES = N_FRAMES << 15 };
    bl_rx_config config = bl_rx_defaults();
    config.n_antennas = d->n_channels;
    config.n_threads = bl_options_thread_count(d->options);
    bl_arena arena = {0};
    bl_cf32 *antennas[BL_MAX_ANTENNAS];
    for (int a = 0; a < d->n_channels; a++)
        antennas[a] = BL_NEW(&arena, bl_cf32, MAX_SAMPLES);
    const size_t n =
        bl_arena_check(&arena, error) ? make_load(&config, antennas, N_FRAMES, error) : 0;
    bl_rx *rx = n ? bl_rx_create(&config, error) : NULL;
    if (rx) {
        const double start_s = bl_now_s();
        bl_rx_stats stats;
        while (bl_now_s() < start_s + 0.4)
            bl_rx_push(rx, (const bl_cf32 *const *)antennas, n);
        bl_rx_finish(rx, &stats);
        /* UHD's own threads need their share too. */
        const double speed_hz = (double)stats.n_samples / (bl_now_s() - start_s),
                     ratio = speed_hz / d->rate_hz;
        say(d,
            ratio < 1     ? BAD
            : ratio < 1.5 ? WARNING
                          : GOOD,
            "speed", "decodes %d antenna(s) at %.1f MS/s, which is %.2f times the %g MS/s asked%s",
            d->n_channels, speed_hz / 1e6, ratio, d->rate_hz / 1e6,
            ratio < 1.5 ? ": lower the rate, or record and decode later" : "");
    }
    bl_rx_destroy(rx);
    bl_arena_free(&arena);
    return rx != NULL;
}

static void say_image(doctor *d, grade v, const char *state)
{
    const bl_device_profile *p = &d->profile;
    const char *address = d->options->address ? strstr(d->options->address, "addr=") : NULL;
    char *command = NULL, arguments[200];
    size_t size = 0;
    FILE *text = open_memstream(&command, &size);
    if (!text)
        return;
    fputs("uhd_images_downloader -t ", text);
    cli_print_quoted(text, p->image_target);
    if (*p->loader_type) {
        snprintf(arguments, sizeof arguments, "--args=type=%s%s%.*s", p->loader_type,
                 address ? "," : "", address ? (int)strcspn(address, ",") : 0,
                 address ? address : "");
        fputs(" && uhd_image_loader ", text);
        cli_print_quoted(text, arguments);
    }
    fclose(text);
    say(d, v, "image", "%s. The stock %s is all that it needs; to load it: %s", state, p->image,
        command);
    free(command);
}

static void check_rate(doctor *d)
{
    const bl_device_profile *p = &d->profile;
    const double limit_hz = d->n_channels > d->n_devices && p->max_rate_all_channels_hz
                                ? p->max_rate_all_channels_hz
                                : p->max_rate_hz;
    double clock_hz = 0;
    double odd_clock_hz = 0;
    for (int i = p->master_clocks_hz.count - 1; i >= 0; i--) {
        const double decimation = p->master_clocks_hz.values[i] / d->rate_hz;
        if (fabs(remainder(decimation, 1)) < 1e-6)
            *(lround(decimation) % 2 && decimation > 2 ? &odd_clock_hz : &clock_hz) =
                p->master_clocks_hz.values[i];
    }
    if (d->rate_hz > limit_hz)
        say(d, BAD, "rate", "a %s streams %d channel(s) at %g MS/s at most", p->name, d->n_channels,
            limit_hz / 1e6);
    else if (clock_hz)
        say(d, GOOD, "rate", "%g MS/s is exact with master_clock_rate=%.10g", d->rate_hz / 1e6,
            clock_hz);
    else if (odd_clock_hz)
        say(d, WARNING, "rate",
            "%g MS/s needs an odd decimation, whose filter droops. So the %s will run a little "
            "faster, and be resampled",
            d->rate_hz / 1e6, p->name);
    else if (p->master_clocks_hz.count)
        say(d, WARNING, "rate", "%g MS/s divides none of the %s's clocks, so it will be resampled",
            d->rate_hz / 1e6, p->name);
    else
        say(d, GOOD, "rate", "the %s's clock follows %g MS/s", p->name, d->rate_hz / 1e6);
}

static void check_profile(doctor *d, bool opened)
{
    const bl_device_profile *p = &d->profile;
    if (d->n_channels > p->n_channels * d->n_devices)
        say(d, opened ? WARNING : BAD, "channels",
            "a %s has %d: %d need several, with a common 10 MHz and PPS. Give --radio once for "
            "each",
            p->name, p->n_channels, d->n_channels);
    else if (d->n_devices > 1)
        say(d, GOOD, "channels", "%d on %d devices, whose phases differ at each start",
            d->n_channels, d->n_devices);
    else
        say(d, GOOD, "channels", "%d of the %s's %d. %s", d->n_channels, p->name, p->n_channels,
            p->phase_note);
    check_rate(d);
    say(d, GOOD, "power", "keep every input below %g dBm. %s", p->max_input_dbm, p->input_note);
}

static void check_stream(doctor *d, bl_radio *radio)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    const uint64_t *n_faults = info->n_faults;
    bl_radio_trial trial;
    bl_error problem;
    const bool ok = bl_radio_try_streaming(radio, 1, &trial, &problem);
    const double streamed_s = (double)trial.n_samples / info->signal_rate_hz;
    if (!ok)
        say(d, BAD, "stream", "%s", problem.message);
    else if (trial.stalled)
        say(d, info->is_hardware ? BAD : WARNING, "stream",
            "no samples came after %.2f s: the device has stalled, or the air waits for a node",
            streamed_s);
    else if (trial.n_lost)
        say(d, BAD, "stream",
            "%ju overflow(s) and %ju lost packet(s) in %.2f s cost %.2g%% of the samples. Lower "
            "--rate or --channels, or %s",
            (uintmax_t)n_faults[BL_RADIO_OVERFLOW], (uintmax_t)n_faults[BL_RADIO_LOST_PACKET],
            streamed_s, 100 * (double)trial.n_lost / (double)trial.n_samples,
            d->has_profile && !d->profile.uses_network
                ? "give each device a USB 3 controller of its own, and raise num_recv_frames in "
                  "--radio from 256"
                : "raise the socket buffers, recv_buff_size in --radio and the link's MTU");
    else
        say(d, GOOD, "stream", "%.2f s at %.9g MS/s, with no overflow", streamed_s,
            info->rate_hz / 1e6);
}

/* Only receives, so nothing is sent. */
static void check_device(doctor *d)
{
    const bl_options *o = d->options;
    bl_options opening = *o;
    opening.radio.freq_hz = o->radio.freq_hz ? o->radio.freq_hz : 2.45e9;
    bl_profile waveform;
    bl_profile_load(&waveform, "ofdm", NULL);
    bl_error problem = {0};
    bl_radio *radio =
        o->address ? bl_options_open_radio(&opening, &waveform, false, &(bl_file_set){0}, &problem)
                   : NULL;
    const bl_radio_info *info = radio ? bl_radio_get_info(radio) : NULL;
    if (!d->has_profile && o->address)
        d->has_profile =
            bl_device_profile_guess(&d->profile, info ? info->name : problem.message) ||
            bl_device_profile_guess(&d->profile, o->address);
    if (info)
        say(d, GOOD, "device", "%s grants %d channel(s) at %.9g MS/s", info->name, info->n_channels,
            info->rate_hz / 1e6);
    else if (o->address)
        say(d, BAD, "device", "%s", problem.message);
    if (info && d->n_devices > 1)
        d->n_channels = info->n_channels;
    if (info)
        check_stream(d, radio);
    const bool wrong_image =
        strcasestr(problem.message, "compat") || strcasestr(problem.message, "image");
    if (d->has_profile) {
        check_profile(d, radio != NULL);
        say_image(d, wrong_image ? BAD : GOOD,
                  wrong_image ? "UHD refuses the device's image"
                  : radio     ? "UHD accepts the device's image"
                              : "Not checked");
    } else if (o->address) {
        say(d, WARNING, "profile",
            "none fits this device, so its limits and image are unknown; --device names one");
    }
    bl_radio_close(radio, NULL);
}

static int run(const bl_options *o, bl_error *error)
{
    doctor d = {.options = o,
                .n_channels = BL_MAX(o->radio.n_channels, 1),
                .n_devices = BL_MAX(o->addresses.n_items, 1),
                .rate_hz = o->radio.rate_hz ? o->radio.rate_hz : 10e6,
                .has_profile = o->device != NULL};
    bool ok =
        (!o->device || bl_device_profile_load(&d.profile, o->device, error)) &&
        (!o->address ||
         (strncmp(o->address, "file:", 5) != 0 && strncmp(o->address, "zmq:", 4) != 0) ||
         bl_fail(error, "doctor checks devices; `beamloop rx` diagnoses files and streams")) &&
        bl_output_open(&d.events, o->events, error) &&
        bl_options_check_files(o, BL_OUT_FILE, NULL, error);
    if (ok) {
        bl_event_start(&d.events, "doctor", NULL);
        check_device(&d);
        check_host(&d);
        ok = check_speed(&d, error);
        bl_event_write(&d.events, "summary",
                       json_pack("{s:b, s:i, s:i}", "passed", ok && !d.counts[BAD], "warnings",
                                 d.counts[WARNING], "failures", d.counts[BAD]));
    }
    ok = bl_output_close(&d.events, ok ? error : NULL) && ok;
    return !ok ? EXIT_ERROR : d.counts[BAD] ? EXIT_NO_RESULT : EXIT_DONE;
}

const cli_command cli_doctor = {
    .name = "doctor",
    .operands = "",
    .summary = "Check the computer, and a USRP if one is named",
    .options = BL_RADIO_KEYS "device threads events quiet",
    .run = run,
};
