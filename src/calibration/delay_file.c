/* Writes and reads the INI file of a radio's loop delay. See delay_file.h. */
#include "calibration/delay_file.h"

#include "core/error.h"
#include "core/files.h"
#include "core/settings.h"

#include <math.h>
#include <string.h>

/* Sample rates within this share count as the same: it only covers rounding. */
static const double rate_tolerance = 1e-6;

enum { FILE_VERSION = 1 };

bool bl_delay_save(const char *path, const bl_radio_info *info, double delay_samples,
                   bl_error *error)
{
    char text[600] = "", when[32];
    bl_text_now(when, sizeof when);
    bl_text_append(
        text, sizeof text,
        "# The delay holds for this model of device at these rates.\n[calibration]\nversion = %d\n"
        "device = %.*s\ntime = %s\nfreq = %.10g\nrate = %.12g\nsignal_rate = %.12g\ndelay_samples "
        "= %.3f",
        FILE_VERSION, (int)strcspn(info->name, "\r\n;#"), info->name, when, info->freq_hz,
        info->rate_hz, info->signal_rate_hz, delay_samples);
    return bl_replace_file(path, text, error);
}

typedef struct {
    char device[64], time[32];
    double freq_hz, rate_hz, signal_rate_hz, delay_samples;
} measurement;

static const bl_setting keys[] = {
    BL_KEY(measurement, "device", STRING, device, 0, 64),
    BL_KEY(measurement, "time", STRING, time, 0, 32),
    BL_KEY(measurement, "freq", NUMBER, freq_hz, 0, 1e12),
    BL_KEY(measurement, "rate", NUMBER, rate_hz, 1, 1e11),
    BL_KEY(measurement, "signal_rate", NUMBER, signal_rate_hz, 1, 1e11),
    BL_KEY(measurement, "delay_samples", NUMBER, delay_samples, -64, 4096),
    {0},
};

static bool on_key(void *target, const char *section, const char *key, const char *value,
                   bl_error *error)
{
    return bl_ini_only_section(section, "calibration", error) &&
           bl_settings_set_versioned(keys, target, key, value, FILE_VERSION, error);
}

bool bl_delay_load(const char *path, const bl_radio_info *info, double *delay_samples,
                   bl_error *error)
{
    measurement m = {.delay_samples = NAN};
    if (!bl_ini_read(path, on_key, &m, error))
        return false;
    if (isnan(m.delay_samples) || !m.rate_hz || !m.signal_rate_hz)
        return bl_fail_as(FORMAT, error, "%s needs rate, signal_rate and delay_samples", path);
    if (fabs(m.rate_hz / info->rate_hz - 1) > rate_tolerance ||
        (*m.device && !bl_names_match(m.device, info->name)))
        return bl_fail(
            error,
            "%s was measured on '%s' at %.10g samples a second, but this is '%s' at %.10g: run "
            "{{`beamloop loopback --rate|`beamloop loopback` at}} %.10g{{ --save`|}} again",
            path, m.device, m.rate_hz, info->name, info->rate_hz, info->rate_hz);
    *delay_samples = m.delay_samples * info->signal_rate_hz / m.signal_rate_hz;
    return true;
}
