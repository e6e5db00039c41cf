#include "api/receiver.h"
#include "monitor/observer.h"

#include <math.h>

static monitor *watch(bl_rx *rx, bl_error *error)
{
    bl_receiver *r = bl_receiver_of(rx);
    const monitor_subject subject = {.options = &r->options,
                                     .command = "rx",
                                     .radio = r->radio,
                                     .profile = &r->config.profile,
                                     .array = &r->array.array,
                                     .rx = rx,
                                     .rx_config = &r->config};
    monitor *m = monitor_open(&subject, error);
    r->reception.observer = monitor_observer(m);
    return m;
}

static int run(const bl_options *options, bl_error *error)
{
    bl_options own = *options;
    own.shows_detail = monitor_shows_detail(options);
    bl_rx *rx = bl_rx_open(&own, error);
    monitor *m = rx ? watch(rx, error) : NULL;
    double passed = 0;
    const bool ok =
        m && bl_rx_run(rx, NULL, NULL, error) &&
        bl_rx_counter(rx, options->require_complete ? "complete" : "frames_ok", &passed);
    monitor_close(m);
    if (ok && isnan(passed))
        cli_warn("--require-complete cannot be met: wifi frames are not numbered, so a lost one "
                 "leaves no trace");
    if (!bl_rx_close(rx, ok ? error : NULL) || !ok)
        return EXIT_ERROR;
    return passed > 0 ? EXIT_DONE : EXIT_NO_RESULT;
}

const cli_command cli_rx = {
    .name = "rx",
    .operands = "[PATH] ",
    .summary = "Receive, on 1 to 16 antennas",
    .options = BL_RX_KEYS "require-complete threads block monitor quiet",
    .max_operands = 1,
    .run = run,
};
