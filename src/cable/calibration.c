#include "cable/calibration.h"

#include "core/files.h"
#include "core/text.h"

#include <string.h>
#include <time.h>

enum { FILE_VERSION = 1 };

bool bl_delay_save(const char *path, const bl_radio_info *info, double delay_samples,
                   bl_error *error)
{
    char text[600] = "", when[32];
    const time_t now = time(NULL);
    strftime(when, sizeof when, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &(struct tm){0}));
    bl_text_append(
        text, sizeof text,
        "# The delay holds for this model of device at these rates.\n[calibration]\nversion = %d\n"
        "device = %.*s\ntime = %s\nfreq = %.10g\nrate = %.12g\nsignal_rate = %.12g\ndelay_samples "
        "= %.3f",
        FILE_VERSION, (int)strcspn(info->name, "\r\n;#"), info->name, when, info->freq_hz,
        info->rate_hz, info->signal_rate_hz, delay_samples);
    return bl_replace_file(path, text, error);
}
