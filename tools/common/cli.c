#include "common/cli.h"
#include "common/devices.h"

#include "air/protocol.h"
#include "array/geometry.h"
#include "core/numeric.h"
#include "core/text.h"
#include "core/thread.h"
#include "radio/driver.h"
#include "waveform/waveform.h"

#include <limits.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

enum { MAX_DEFAULT_THREADS = 8 };

static atomic_bool clears_line;
static char speaker[64];

static bool set_profile_key(void *profile, const char *section, const char *key, const char *value,
                            bl_error *error)
{
    (void)section;
    return bl_profile_set(profile, key, value, error);
}

bool cli_load_profile(const cli_options *options, bl_profile *profile, bl_file_set *files,
                      bl_error *error)
{
    const char *name = options->profile ? options->profile : "ofdm";
    if (!bl_profile_load(profile, name, error))
        return bl_fail_in(error, "--profile");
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
        return bl_fail(error, "a cell's scheme is no profile key: give the base --scheme");
    return bl_profile_check(profile, error) || bl_fail_in(error, "impossible profile");
}

bool cli_scenario_link(const char *air_name, char *path)
{
    struct sockaddr_un address;
    if (!bl_air_address(air_name, &address, NULL))
        return false;
    snprintf(path, PATH_MAX, "%s.scenario", address.sun_path);
    return true;
}

/* NULL if the address has no scenario behind it. */
static const char *scenario_of(const char *address)
{
    static char text[2 * PATH_MAX], link[PATH_MAX];
    const bool is_air = !strncmp(address, "air:", 4);
    if (!is_air && strncmp(address, "uhd:", 4) != 0)
        return NULL;
    snprintf(text, sizeof text, "%s", address + 4);
    char *rest = text;
    const char *air = is_air ? strsep(&rest, "/") : NULL, *scenario = NULL;
    for (char *value; !is_air && (value = strsep(&rest, ","));) {
        const char *key = bl_text_trim(strsep(&value, "="));
        if (value && !strcmp(key, "scenario"))
            scenario = bl_text_trim(value);
        if (value && !strcmp(key, "air"))
            air = bl_text_trim(value);
    }
    return air && cli_scenario_link(air, link) ? link : scenario;
}

void cli_add_device_files(const cli_options *options, bl_file_set *files)
{
    bl_file_set_add(files, options->address ? scenario_of(options->address) : NULL, false);
    if (options->device && !device_profile_is_built_in(options->device))
        bl_file_set_add(files, options->device, false);
}

bool cli_radio_is_file(const cli_options *options)
{
    return options->operands.n_items ||
           (options->address && !strncmp(options->address, "file:", 5));
}

const char *cli_calibration(const cli_options *options)
{
    const bl_text_list *paths = &options->calibrations;
    return paths->n_items ? paths->items[paths->n_items - 1] : NULL;
}

void cli_add_array_files(const cli_options *options, bl_file_set *files)
{
    if (options->array && bl_geometry_is_file(options->array))
        bl_file_set_add(files, options->array, false);
    for (int i = 0; i < options->calibrations.n_items; i++)
        bl_file_set_add(files, options->calibrations.items[i], false);
}

bl_radio *cli_open_radio(const cli_options *options, const bl_profile *profile, bool transmit,
                         bl_file_set *files, bl_error *error)
{
    static char address[BL_MAX_ANTENNAS * PATH_MAX];
    const bool has_path = options->operands.n_items > 0;
    if (has_path == (options->address != NULL)) {
        bl_error_set(error, has_path ? "give either a path or --radio, not both"
                                     : "name a radio, such as --radio file:x.sigmf-meta");
        return NULL;
    }
    snprintf(address, sizeof address, "file:%s", has_path ? options->operands.items[0] : "");
    bl_radio_config config = options->radio;
    config.address = has_path ? address : options->address;
    config.transmit = transmit;
    config.interrupted = cli_interrupted;
    config.auto_gain = options->gain && bl_names_match(options->gain, "auto");
    const bl_setting gain_rule = {.type = BL_SETTING_NUMBERS, .min = -200, .max = 200};
    if (options->gain && !config.auto_gain &&
        !bl_setting_store(&gain_rule, &config.gains_db, options->gain, error)) {
        bl_error_prefix(error, "--gain");
        return NULL;
    }
    if (strncmp(config.address, "file:", 5) != 0)
        cli_limit_shutdown();
    config.default_rate_hz =
        config.signal_rate_hz ? config.signal_rate_hz : bl_profile_rate_hz(profile);
    if (!config.signal_rate_hz && profile->waveform == BL_WAVEFORM_WIFI)
        config.signal_rate_hz = bl_profile_rate_hz(profile);
    cli_add_device_files(options, files);
    bl_radio *radio = bl_radio_open(&config, error);
    for (int i = 0; radio && bl_radio_path(radio, i); i++)
        bl_file_set_add(files, bl_radio_path(radio, i), transmit);
    if (radio && *bl_radio_get_info(radio)->note)
        cli_note(options, "%s", bl_radio_get_info(radio)->note);
    return radio;
}

bool cli_open_output(bl_output *output, const char *path, bl_file_set *files, bl_error *error)
{
    bl_file_set_add(files, path, true);
    return bl_output_open(output, path, error);
}

void cli_apply_duration(const cli_options *options, bl_radio *radio)
{
    const double n_samples = ceil(options->duration_s * bl_radio_get_info(radio)->rate_hz - 1e-6);
    if (options->duration_s)
        bl_radio_end_at(radio, (uint64_t)BL_MIN(n_samples, 0x1p62));
}

const char *cli_user_path(bl_arena *arena, const char *path, int user)
{
    const char *at = strstr(path, "{user}");
    return at ? bl_arena_printf(arena, "%.*s%d%s", (int)(at - path), path, user,
                                at + strlen("{user}"))
              : path;
}

int cli_thread_count(const cli_options *options)
{
    return options->n_threads ? options->n_threads : BL_MIN(bl_core_count(), MAX_DEFAULT_THREADS);
}

static void print_line(const char *prefix, const char *format, va_list arguments)
{
    char line[2048];
    vsnprintf(line, sizeof line, format, arguments);
    /* Text from a file or an argument must not drive the terminal. */
    for (char *c = line; *c; c++)
        if ((unsigned char)*c < ' ' || *c == 0x7f)
            *c = '?';
    fprintf(stderr, "%s%s%s%s\n", atomic_load(&clears_line) ? "\r\033[K" : "", prefix, speaker,
            line);
}

void cli_clear_before_messages(void)
{
    atomic_store(&clears_line, true);
}

void cli_set_speaker(const char *name)
{
    snprintf(speaker, sizeof speaker, "[%s] ", name);
}

void cli_note(const cli_options *options, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (!options->quiet)
        print_line("", format, arguments);
    va_end(arguments);
}

void cli_warn(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line("beamloop: ", format, arguments);
    va_end(arguments);
}

void cli_print_quoted(FILE *to, const char *word)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
                                "_-+./:,=@";
    if (*word && !word[strspn(word, plain)]) {
        fputs(word, to);
        return;
    }
    fputc('\'', to);
    for (; *word; word++) {
        if (*word == '\'')
            fputs("'\\''", to);
        else
            fputc(*word, to);
    }
    fputc('\'', to);
}
