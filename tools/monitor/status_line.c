#include "monitor/status_line.h"

#include "core/numeric.h"
#include "radio/sample_format.h"

#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BAR_COLUMNS = 16, MAX_COLUMNS = 200 };

static bool goes_to_terminal(const char *path)
{
    struct stat output, terminal;
    if (!path)
        return false;
    if (!strcmp(path, "-"))
        return isatty(STDOUT_FILENO);
    return !strcmp(path, "/dev/tty") ||
           (stat(path, &output) == 0 && fstat(STDERR_FILENO, &terminal) == 0 &&
            S_ISCHR(output.st_mode) && output.st_rdev == terminal.st_rdev);
}

bool status_line_claim(const bl_options *o)
{
    const char *kind = getenv("TERM");
    if (o->quiet || o->monitor || o->no_status_line || !isatty(STDERR_FILENO) ||
        (kind && !strcmp(kind, "dumb")) || goes_to_terminal(o->out) ||
        goes_to_terminal(o->events) || goes_to_terminal(o->pcap))
        return false;
    cli_clear_before_messages();
    return true;
}

double status_line_length(const bl_options *o, const bl_radio *radio)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    const double n_asked = o->duration_s * info->rate_hz;
    double n_bytes = 0;
    for (int i = 0; bl_radio_path(radio, i); i++) {
        const char *path = bl_radio_path(radio, i);
        struct stat file;
        if (!bl_text_ends_with(path, ".sigmf-meta") &&
            (strcmp(path, "-") ? stat(path, &file) : fstat(STDIN_FILENO, &file)) == 0 &&
            S_ISREG(file.st_mode))
            n_bytes += (double)file.st_size;
    }
    if (!n_bytes)
        return n_asked;
    const double n_held = n_bytes / (double)(info->n_channels * bl_sample_bytes(info->format));
    return n_asked ? BL_MIN(n_asked, n_held) : n_held;
}

/* In one write, so that no message lands inside it; and not from a job in the background. */
static void put(const char *text)
{
    const pid_t foreground = tcgetpgrp(STDERR_FILENO);
    if (foreground <= 0 || foreground == getpgrp())
        (void)!write(STDERR_FILENO, text, strlen(text));
}

void status_line_draw(double share_done, const char *text)
{
    char line[MAX_COLUMNS] = "", drawn[MAX_COLUMNS + 8];
    if (!isnan(share_done)) {
        const double share = BL_CLAMP(share_done, 0, 1);
        char bar[BAR_COLUMNS + 1] = "";
        memset(bar, '#', (size_t)(share * BAR_COLUMNS));
        bl_text_append(line, sizeof line, "[%-*s] %3.0f%% ", BAR_COLUMNS, bar, floor(100 * share));
    }
    bl_text_append(line, sizeof line, "%s", text);
    /* A line that wrapped could not be cleared. */
    struct winsize size = {0};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &size);
    snprintf(drawn, sizeof drawn, "\r%.*s\033[K\r", (size.ws_col ? size.ws_col : 80) - 1, line);
    put(drawn);
}

void status_line_clear(void)
{
    put("\r\033[K");
}
