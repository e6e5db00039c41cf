/* The INI file of an array's chains, and the check that it still fits the radio. See chains.h. */
#include "calibration/chains.h"

#include "core/error.h"
#include "core/files.h"
#include "core/numeric.h"
#include "core/settings.h"

#include <string.h>
#include <sys/stat.h>

/*
 * Settings within these count as the same: they only cover the rounding of the file and the driver.
 */
static const double freq_tolerance_hz = 1, rate_tolerance = 1e-6, gain_tolerance_db = 0.01;

enum { FILE_VERSION = 1, MAX_TEXT = 2000 };

typedef enum { RECEIVE, TRANSMIT } chain_side;

static const char *const sections[] = {"array calibration", "transmit calibration"};
static const char *const side_names[] = {"receive", "transmit"};

typedef struct {
    chain_side side;
    char device[64], time[32];
    double freq_hz, rate_hz;
    int n_channels;
    bl_numbers radio_gains_db, gains_db, phases_deg, delays_samples;
} contents;

static const bl_setting keys[] = {
    BL_KEY(contents, "device", STRING, device, 0, 64),
    BL_KEY(contents, "time", STRING, time, 0, 32),
    BL_KEY(contents, "freq", NUMBER, freq_hz, 0, 1e12),
    BL_KEY(contents, "rate", NUMBER, rate_hz, 1, 1e11),
    BL_KEY(contents, "radio_gains_db", NUMBERS, radio_gains_db, -200, 200),
    BL_KEY(contents, "gains_db", NUMBERS, gains_db, -60, 60),
    BL_KEY(contents, "phases_deg", NUMBERS, phases_deg, -360, 360),
    BL_KEY(contents, "delays_samples", NUMBERS, delays_samples, -BL_MAX_CHAIN_DELAY,
           BL_MAX_CHAIN_DELAY),
    BL_KEY(contents, "channels", INT, n_channels, 2, BL_MAX_ANTENNAS),
    {0},
};

static void append_list(char *text, const char *key, const double *values, int n)
{
    bl_text_append(text, MAX_TEXT, "%s = ", key);
    for (int c = 0; c < n; c++)
        bl_text_append(text, MAX_TEXT, "%.3f%s", values[c], c + 1 < n ? ", " : "\n");
}

static bool save(const char *path, chain_side side, const bl_chains *chains,
                 const bl_radio_info *info, bl_error *error)
{
    char text[MAX_TEXT] = "", when[32];
    bl_text_now(when, sizeof when);
    bl_text_append(text, sizeof text, "[%s]\nversion = %d\ntime = %s\nfreq = %.12g\nrate = %.12g\n",
                   sections[side], FILE_VERSION, when, info->freq_hz, info->rate_hz);
    if (info->timed && *info->name)
        bl_text_append(text, sizeof text, "device = %.*s\n", (int)strcspn(info->name, "\r\n;#"),
                       info->name);
    if (info->timed)
        append_list(text, "radio_gains_db", info->gains.db, info->n_channels);
    append_list(text, "gains_db", chains->gain_db, info->n_channels);
    append_list(text, "phases_deg", chains->phase_deg, info->n_channels);
    append_list(text, "delays_samples", chains->delay_samples, info->n_channels);
    /* Last, so that a file that was cut short is refused. */
    bl_text_append(text, sizeof text, "channels = %d", info->n_channels);
    return bl_replace_file(path, text, error);
}

static bool on_key(void *target, const char *section, const char *key, const char *value,
                   bl_error *error)
{
    const chain_side wanted = ((const contents *)target)->side;
    if (bl_names_match(section, sections[!wanted]))
        return bl_fail(
            error, "this calibrates the %s chains; for the %s chains, run `beamloop calibrate%s",
            side_names[!wanted], side_names[wanted],
            wanted == TRANSMIT ? BL_SPELT("{{ --transmit`|` with `transmit`}}") : "`");
    return bl_ini_only_section(section, sections[wanted], error) &&
           bl_settings_set_versioned(keys, target, key, value, FILE_VERSION, error);
}

/* What a recording does not state cannot be compared. */
static bool is_fresh(const contents *f, const bl_radio_info *info, bl_error *error)
{
    if (f->n_channels != info->n_channels)
        return bl_fail(error, "it is for %d channels, not %d", f->n_channels, info->n_channels);
    if (f->freq_hz && info->freq_hz && fabs(f->freq_hz - info->freq_hz) > freq_tolerance_hz)
        return bl_fail(error, "it was measured at %.12g Hz, not %.12g", f->freq_hz, info->freq_hz);
    if (fabs(f->rate_hz / info->rate_hz - 1) > rate_tolerance)
        return bl_fail(error, "it was measured at %.10g samples a second, not %.10g", f->rate_hz,
                       info->rate_hz);
    if (*f->device && info->timed && !bl_names_match(f->device, info->name))
        return bl_fail(error, "it was measured on '%s', not '%s'", f->device, info->name);
    for (int c = 0; info->timed && c < f->radio_gains_db.count; c++)
        if (fabs(f->radio_gains_db.values[c] - info->gains.db[c]) > gain_tolerance_db)
            return bl_fail(error, "channel %d had a gain of %g dB, not %g", c,
                           f->radio_gains_db.values[c], info->gains.db[c]);
    return true;
}

static bool load(const char *path, chain_side side, bl_chains *chains, const bl_radio_info *info,
                 bl_error *error)
{
    contents f = {.side = side};
    if (!bl_ini_read(path, on_key, &f, error))
        return false;
    const int n = f.n_channels;
    if (!n || !f.rate_hz || f.gains_db.count != n || f.phases_deg.count != n ||
        f.delays_samples.count != n || (f.radio_gains_db.count && f.radio_gains_db.count != n))
        return bl_fail_as(FORMAT, error,
                          "%s is damaged: it needs rate, channels, and for each channel a value of "
                          "gains_db, phases_deg and delays_samples",
                          path);
    if (!is_fresh(&f, info, error))
        return bl_fail_in(error, "%s is stale, so calibrate again", path);
    memcpy(chains->gain_db, f.gains_db.values, n * sizeof(double));
    memcpy(chains->phase_deg, f.phases_deg.values, n * sizeof(double));
    memcpy(chains->delay_samples, f.delays_samples.values, n * sizeof(double));
    return true;
}

/* The radio with its outputs in the place of its inputs. A file has only the one side. */
static bl_radio_info outputs_of(const bl_radio_info *info)
{
    bl_radio_info outputs = *info;
    if (info->timed) {
        outputs.n_channels = info->n_tx_channels;
        outputs.freq_hz = info->tx_freq_hz;
        outputs.gains = info->tx_gains;
    }
    return outputs;
}

bool bl_chains_save(const char *path, const bl_chains *chains, const bl_radio_info *info,
                    bl_error *error)
{
    return save(path, RECEIVE, chains, info, error);
}

bool bl_chains_load(const char *path, bl_chains *chains, const bl_radio_info *info, bl_error *error)
{
    return load(path, RECEIVE, chains, info, error);
}

bool bl_chains_save_transmit(const char *path, const bl_chains *chains, const bl_radio_info *info,
                             bl_error *error)
{
    const bl_radio_info outputs = outputs_of(info);
    return save(path, TRANSMIT, chains, &outputs, error);
}

bool bl_chains_load_transmit(const char *path, bl_chains *chains, const bl_radio_info *info,
                             bl_error *error)
{
    const bl_radio_info outputs = outputs_of(info);
    return load(path, TRANSMIT, chains, &outputs, error);
}

static bool on_any_key(void *found, const char *section, const char *key, const char *value,
                       bl_error *error)
{
    (void)key, (void)value, (void)error;
    for (chain_side side = RECEIVE; side <= TRANSMIT; side++)
        *(int *)found |= bl_names_match(section, sections[side]) << side;
    return true;
}

/* A bit for each side that the file has a section of. */
static int sides_of(const char *path)
{
    struct stat status;
    int found = 0;
    if (stat(path, &status) == 0 && S_ISREG(status.st_mode))
        bl_ini_read(path, on_any_key, &found, NULL);
    return found;
}

bool bl_chains_is_file(const char *path)
{
    return sides_of(path) != 0;
}

bool bl_chains_is_transmit_file(const char *path)
{
    return sides_of(path) == 1 << TRANSMIT;
}
