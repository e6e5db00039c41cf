/* Tables of named settings, which serve command lines and INI files alike. */
#ifndef BEAMLOOP_CORE_SETTINGS_H
#define BEAMLOOP_CORE_SETTINGS_H

#include "core/text.h"

typedef enum {
    BL_SETTING_FLAG,    /* bool */
    BL_SETTING_INT,     /* int */
    BL_SETTING_COUNT,   /* uint64_t */
    BL_SETTING_NUMBER,  /* double */
    BL_SETTING_CHOICE,  /* an enum: the index in choices */
    BL_SETTING_TEXT,    /* const char *, pointing at the caller's text */
    BL_SETTING_LIST,    /* bl_text_list, which each use adds to */
    BL_SETTING_NUMBERS, /* bl_numbers: one for all channels, or one for each */
    BL_SETTING_STRING,  /* char[max], a copy */
} bl_setting_type;

typedef struct {
    const char *items[1024];
    int n_items;
} bl_text_list;

/* A table ends with a row that has no name. */
typedef struct {
    const char *name;
    bl_setting_type type;
    size_t offset; /* in the struct that the table describes */
    double min, max;
    const char *const *choices; /* ends with NULL; "" is no choice */
    const char *argument;       /* what help calls the value */
    const char *help;
} bl_setting;

/* A row for a field of the struct `owner`, with neither choices nor help. */
#define BL_KEY(owner, name, type, field, min, max)                                  \
    {                                                                               \
        name, BL_SETTING_##type, offsetof(owner, field), min, max, NULL, NULL, NULL \
    }

/* Takes 20e6, 20M, 1.5k and the like. */
bool bl_parse_number(const char *text, double *number, bl_error *error);

/* Refuses a list that may hold decimal commas: "1,2,3" is a list, but "0,5" and "0,5, 1,5" may. */
bool bl_check_commas(const char *list, bl_error *error);

static inline double bl_number_for(const bl_numbers *numbers, int channel, double otherwise)
{
    return numbers->count ? numbers->values[numbers->count > 1 ? channel : 0] : otherwise;
}

/* Returns the index, or -1. */
int bl_parse_choice(const char *text, const char *const *choices, bl_error *error);

const bl_setting *bl_setting_find(const bl_setting *table, const char *name);
const bl_setting *bl_setting_nearest(const bl_setting *table, const char *name);

/* NULL if there is none, with an error that names the nearest key. */
const bl_setting *bl_setting_require(const bl_setting *table, const char *key, bl_error *error);

/* The size of the field that a setting stores. */
size_t bl_setting_bytes(const bl_setting *setting);

/* The error gives the rule that the text breaks, and leaves naming the setting to the caller. */
bool bl_setting_store(const bl_setting *setting, void *target, const char *text, bl_error *error);

/* For a struct that a caller filled in itself: each of its doubles must be zero or within range. */
bool bl_settings_check_numbers(const bl_setting *table, const void *target, bl_error *error);

/* Finds and stores. The error names the key, or the nearest one if it is unknown. */
bool bl_settings_set(const bl_setting *table, void *target, const char *key, const char *text,
                     bl_error *error);

/* Hands each "KEY=VALUE" of the `set` option to the handler, with an empty section. */
bool bl_apply_overrides(const bl_text_list *overrides, bl_ini_handler handler, void *context,
                        bl_error *error);

/* For the handler of a file with one section: it takes "version" and the section's start too. */
bool bl_settings_set_versioned(const bl_setting *table, void *target, const char *key,
                               const char *text, int newest, bl_error *error);
bool bl_ini_only_section(const char *section, const char *expected, bl_error *error);

/* Checks the "version" key of a file format whose newest version is `newest`. */
bool bl_check_version(const char *text, int newest, bl_error *error);

#endif
