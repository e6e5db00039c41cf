/* What Ctrl-C does to every command; cli.h declares it. */
#include "common/cli.h"

#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static atomic_bool interrupted, shutdown_limited;
static timer_t deadline;

static void on_signal(int number)
{
    /* timeout(1) signals the process and then its group, so only a later signal is a second. */
    static _Atomic int64_t first_ms;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    const int64_t now_ms = now.tv_sec * 1000 + now.tv_nsec / 1000000;
    if (!atomic_exchange(&interrupted, true)) {
        atomic_store(&first_ms, now_ms);
        if (atomic_load(&shutdown_limited))
            timer_settime(deadline, 0, &(struct itimerspec){.it_value = {1, 700000000}}, NULL);
    } else if (number != SIGHUP && now_ms - atomic_load(&first_ms) > 200) {
        signal(number, SIG_DFL);
        raise(number);
    }
}

static void say(const char *text)
{
    (void)!write(STDERR_FILENO, text, strlen(text));
}

static void on_deadline(int number)
{
    /* Every output is flushed after each frame, so what has been written is whole. */
    const char *output = bl_busy_output();
    (void)number;
    say("beamloop: ");
    say(output ? output : "the radio");
    say(" does not respond; giving up\n");
    _exit(EXIT_ERROR);
}

void cli_limit_shutdown(const bl_options *options)
{
    if (!options->address || !strncmp(options->address, "file:", 5))
        return;
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_deadline}, NULL);
    if (!atomic_load(&shutdown_limited) && timer_create(CLOCK_MONOTONIC, NULL, &deadline) == 0)
        atomic_store(&shutdown_limited, true);
}

void cli_catch_signals(void)
{
    struct sigaction action = {.sa_handler = on_signal};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    /* A terminal that closes ends the run in the same way, except under nohup. */
    struct sigaction inherited;
    if (sigaction(SIGHUP, NULL, &inherited) == 0 && inherited.sa_handler != SIG_IGN)
        sigaction(SIGHUP, &action, NULL);
    /* A closed pipe or a size limit then shows as a failed write, which is reported. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
}

bool cli_interrupted(void)
{
    return atomic_load(&interrupted);
}
