#include "radio/device_profile.h"

#include "core/numeric.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { FILE_VERSION = 1 };

/* The virtual air's figure, which stands for a B210's. */
static const double default_full_scale_dbm = -10;

/* The lowest of the built-in profiles. */
static const double unknown_max_input_dbm = -15;

#define EMBED(name)                                                          \
    __asm__(".pushsection .rodata\n" #name "_ini: .incbin \"firmware/" #name \
            ".ini\"\n.byte 0\n.popsection");                                 \
    extern const char name##_ini[] __attribute__((visibility("hidden")))

EMBED(b210);
EMBED(x310);
EMBED(n310);
EMBED(x410);

static const char *const names[] = {"b210", "x310", "n310", "x410", NULL};
static const char *const texts[] = {b210_ini, x310_ini, n310_ini, x410_ini};

#define TEXT(name, field) \
    BL_KEY(bl_device_profile, name, STRING, field, 0, sizeof(((bl_device_profile *)NULL)->field))

static const bl_setting keys[] = {
    TEXT("name", name),
    TEXT("match", match),
    BL_KEY(bl_device_profile, "channels", INT, n_channels, 1, BL_MAX_ANTENNAS),
    BL_KEY(bl_device_profile, "master_clocks", NUMBERS, master_clocks_hz, 1e3, 1e10),
    BL_KEY(bl_device_profile, "max_rate", NUMBER, max_rate_hz, 1e3, 1e10),
    BL_KEY(bl_device_profile, "max_rate_all_channels", NUMBER, max_rate_all_channels_hz, 1e3, 1e10),
    BL_KEY(bl_device_profile, "max_input_dbm", NUMBER, max_input_dbm, -100, 100),
    BL_KEY(bl_device_profile, "full_scale_dbm", NUMBER, full_scale_dbm, -100, 100),
    TEXT("input_note", input_note),
    TEXT("phase_note", phase_note),
    TEXT("image", image),
    TEXT("image_target", image_target),
    TEXT("loader_type", loader_type),
    BL_KEY(bl_device_profile, "network", FLAG, uses_network, 0, 0),
    {0},
};

static bool on_key(void *profile, const char *section, const char *key, const char *value,
                   bl_error *error)
{
    return bl_ini_only_section(section, "device", error) &&
           bl_settings_set_versioned(keys, profile, key, value, FILE_VERSION, error);
}

bool bl_device_profile_is_built_in(const char *name)
{
    return bl_parse_choice(name, names, NULL) >= 0;
}

bool bl_device_profile_load(bl_device_profile *profile, const char *name_or_path, bl_error *error)
{
    *profile = (bl_device_profile){.max_input_dbm = NAN, .full_scale_dbm = default_full_scale_dbm};
    const int index = bl_parse_choice(name_or_path, names, error);
    if (index < 0 && access(name_or_path, F_OK) != 0)
        return bl_fail_in(error, "no such device or file");
    char text[4096];
    snprintf(text, sizeof text, "%s", index < 0 ? "" : texts[index]);
    if (!(index < 0 ? bl_ini_read(name_or_path, on_key, profile, error)
                    : bl_ini_parse(text, name_or_path, on_key, profile, error)))
        return false;
    return (*profile->name && profile->n_channels && profile->max_rate_hz &&
            !isnan(profile->max_input_dbm)) ||
           bl_fail(error, "%s needs name, channels, max_rate and max_input_dbm", name_or_path);
}

bool bl_device_profile_guess(bl_device_profile *profile, const char *text)
{
    for (int i = 0; names[i] && bl_device_profile_load(profile, names[i], NULL); i++) {
        char *rest = profile->match;
        for (const char *word; (word = bl_text_next(&rest, " "));)
            if (*word && strcasestr(text, word))
                return true;
    }
    return false;
}

double bl_device_max_input_dbfs(const bl_device_profile *profile)
{
    return profile ? BL_MIN(profile->max_input_dbm - profile->full_scale_dbm, 0)
                   : unknown_max_input_dbm - default_full_scale_dbm;
}
