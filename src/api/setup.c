#include "api/setup.h"

#include "air/protocol.h"
#include "array/geometry.h"
#include "core/numeric.h"
#include "core/shipped.h"
#include "core/text.h"
#include "core/thread.h"
#include "radio/device_profile.h"
#include "radio/driver.h"
#include "waveform/waveform.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { MAX_DEFAULT_THREADS = 8 };

static bool set_profile_key(void *profile, const char *section, const char *key, const char *value,
                            bl_error *error)
{
    (void)section;
    return bl_profile_set(profile, key, value, error);
}

bool bl_options_load_profile(const bl_options *options, bl_profile *profile, bl_file_set *files,
                             bl_error *error)
{
    const char *name = options->profile ? options->profile : "ofdm";
    if (!bl_profile_load(profile, name, error))
        return bl_fail_in(error, "{{profile}}");
    if (!options->is_cell && profile->waveform == BL_WAVEFORM_OFDMA)
        return bl_fail(error, "the ofdma profile is a cell: use `beamloop base`, which also "
                              "replays, and `beamloop mobile`");
    if (bl_parse_choice(name, bl_profile_names, NULL) < 0)
        bl_file_set_add(files, name, false);
    if (options->scheme && !bl_profile_set(profile, "scheme", options->scheme, error))
        return false;
    if (!bl_apply_overrides(&options->settings, set_profile_key, profile, error))
        return false;
    if (options->is_cell && profile->scheme)
        return bl_fail(error, "a cell's scheme is no profile key: give the base {{scheme}}");
    return bl_profile_check(profile, error) || bl_fail_in(error, "impossible profile");
}

bool bl_air_scenario_link(const char *air_name, char *path)
{
    struct sockaddr_un address;
    if (!bl_air_address(air_name, &address, NULL))
        return false;
    snprintf(path, PATH_MAX, "%s.scenario", address.sun_path);
    return true;
}

/* NULL if the address has no scenario behind it. text and link have room for PATH_MAX bytes. */
static const char *scenario_of(const char *address, char *text, char *link)
{
    const bool is_air = !strncmp(address, "air:", 4);
    if (!is_air && strncmp(address, "uhd:", 4) != 0)
        return NULL;
    snprintf(text, PATH_MAX, "%s", address + 4);
    char *rest = text;
    const char *air = is_air ? strsep(&rest, "/") : NULL, *scenario = NULL;
    for (char *value; !is_air && (value = strsep(&rest, ","));) {
        const char *key = bl_text_trim(strsep(&value, "="));
        if (value && !strcmp(key, "scenario"))
            scenario = bl_text_trim(value);
        if (value && !strcmp(key, "air"))
            air = bl_text_trim(value);
    }
    if (air && bl_air_scenario_link(air, link))
        return link;
    return scenario ? bl_shipped_scenario(scenario, BL_SHIPPED_AIR, link, NULL) : NULL;
}

static bool is_array(const bl_options *options)
{
    bool has_usrp = false;
    for (int i = 0; i < options->addresses.n_items; i++)
        has_usrp |= !strncmp(options->addresses.items[i], "uhd:", 4);
    return has_usrp && options->addresses.n_items > 1;
}

void bl_options_add_device_files(const bl_options *options, bl_file_set *files)
{
    const char *const *addresses = is_array(options) ? options->addresses.items : &options->address;
    const int n_addresses =
        is_array(options) ? options->addresses.n_items : options->address != NULL;
    for (int i = 0; i < BL_MIN(n_addresses, BL_MAX_ANTENNAS); i++) {
        char text[PATH_MAX], link[PATH_MAX];
        const char *scenario = scenario_of(addresses[i], text, link);
        if (scenario)
            bl_file_set_add_copy(files, scenario);
    }
    if (options->device && !bl_device_profile_is_built_in(options->device))
        bl_file_set_add(files, options->device, false);
}

bool bl_options_radio_is_file(const bl_options *options)
{
    return options->operands.n_items || bl_memory_is_given(&options->memory) ||
           (options->address &&
            (!strncmp(options->address, "file:", 5) || !strncmp(options->address, "zmq:", 4)));
}

const char *bl_options_calibration(const bl_options *options)
{
    const bl_text_list *paths = &options->calibrations;
    return paths->n_items ? paths->items[paths->n_items - 1] : NULL;
}

void bl_options_add_array_files(const bl_options *options, bl_file_set *files)
{
    if (options->array && bl_geometry_is_file(options->array))
        bl_file_set_add(files, options->array, false);
    for (int i = 0; i < options->calibrations.n_items; i++)
        bl_file_set_add(files, options->calibrations.items[i], false);
}

static bool on_calibration_key(void *rate_hz, const char *section, const char *key,
                               const char *value, bl_error *error)
{
    (void)section;
    return strcmp(key, "rate") != 0 || bl_parse_number(value, rate_hz, error);
}

/* A calibration holds at one rate alone. Whatever else is wrong with it shows when it is loaded. */
static double calibrated_rate_hz(const bl_options *options)
{
    const char *path = bl_options_calibration(options);
    struct stat status;
    double rate_hz = 0;
    if (path && stat(path, &status) == 0 && S_ISREG(status.st_mode))
        bl_ini_read(path, on_calibration_key, &rate_hz, NULL);
    return rate_hz;
}

static bl_radio *open_devices(const bl_options *options, bl_radio_config *config, bl_error *error)
{
    bl_radio_extras extras = {.tx_lead_s = options->tx_lead_s,
                              .bandwidth_hz = options->bandwidth_hz,
                              .tx_like_rx = options->tx_like_rx,
                              .variable = options->variable,
                              .memory = options->memory,
                              .calibrated_rate_hz = calibrated_rate_hz(options)};
    if (is_array(options)) {
        config->address = options->addresses.items[0];
        extras.more_addresses = options->addresses.items + 1;
        extras.n_more = options->addresses.n_items - 1;
    } else if (options->addresses.n_items > 1) {
        bl_warn(options, "only the last {{radio}} counts, because only USRPs join into an array. "
                         "For a file for each antenna, write file:A,B");
    }
    return bl_radio_open_with(config, &extras, error);
}

bl_radio *bl_options_open_radio(const bl_options *options, const bl_profile *profile, bool transmit,
                                bl_file_set *files, bl_error *error)
{
    char address[BL_MAX_ANTENNAS * PATH_MAX];
    const bool has_path = options->operands.n_items > 0;
    const bool in_memory = bl_memory_is_given(&options->memory);
    if (in_memory && options->address) {
        bl_error_set(error, "give either samples or {{radio}}, not both");
        return NULL;
    }
    if (!in_memory && has_path == (options->address != NULL)) {
        bl_error_set(error, has_path ? "give either a path or {{radio}}, not both"
                                     : "name a radio, such as {{radio file:x.sigmf-meta}}");
        return NULL;
    }
    snprintf(address, sizeof address, "file:%s", has_path ? options->operands.items[0] : "");
    bl_radio_config config = options->radio;
    config.address = in_memory ? BL_MEMORY_ADDRESS : has_path ? address : options->address;
    config.transmit = transmit;
    config.interrupted = options->interrupted;
    config.auto_gain = options->gain && bl_names_match(options->gain, "auto");
    const bl_setting gain_rule = {.type = BL_SETTING_NUMBERS, .min = -200, .max = 200};
    if (options->gain && !config.auto_gain &&
        !bl_setting_store(&gain_rule, &config.gains_db, options->gain, error)) {
        bl_error_prefix(error, "{{gain}}");
        return NULL;
    }

    config.default_rate_hz =
        config.signal_rate_hz ? config.signal_rate_hz : bl_profile_rate_hz(profile);
    if (!config.signal_rate_hz && profile->waveform == BL_WAVEFORM_WIFI)
        config.signal_rate_hz = bl_profile_rate_hz(profile);
    bl_options_add_device_files(options, files);
    bl_radio *radio = open_devices(options, &config, error);
    for (int i = 0; radio && bl_radio_path(radio, i); i++)
        bl_file_set_add(files, bl_radio_path(radio, i), transmit);
    if (radio && *bl_radio_get_info(radio)->note)
        bl_note(options, "%s", bl_radio_get_info(radio)->note);
    return radio;
}

void bl_options_apply_duration(const bl_options *options, bl_radio *radio)
{
    const double n_samples = ceil(options->duration_s * bl_radio_get_info(radio)->rate_hz - 1e-6);
    if (options->duration_s)
        bl_radio_end_at(radio, (uint64_t)BL_MIN(n_samples, 0x1p62));
}

const char *bl_user_path(bl_arena *arena, const char *path, int user)
{
    const char *at = strstr(path, "{user}");
    return at ? bl_arena_printf(arena, "%.*s%d%s", (int)(at - path), path, user,
                                at + strlen("{user}"))
              : path;
}

int bl_options_thread_count(const bl_options *options)
{
    return options->n_threads ? options->n_threads : BL_MIN(bl_core_count(), MAX_DEFAULT_THREADS);
}
