/* Tables of named settings, which serve command lines and INI files alike. */
#ifndef BL_CORE_SETTINGS_H
#define BL_CORE_SETTINGS_H

#include <beamloop/types.h>

typedef enum {
    BL_SETTING_FLAG,   /* bool */
    BL_SETTING_INT,    /* int */
    BL_SETTING_COUNT,  /* uint64_t */
    BL_SETTING_NUMBER, /* double */
    BL_SETTING_CHOICE, /* an enum: the index in choices */
    BL_SETTING_TEXT,   /* const char *, pointing at the caller's text */
    BL_SETTING_LIST,   /* bl_text_list, which each use adds to */
    BL_SETTING_STRING, /* char[max], a copy */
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

/* Takes 20e6, 20M, 1.5k and the like. */
bool bl_parse_number(const char *text, double *number, bl_error *error);

/* Returns the index, or -1. */
int bl_parse_choice(const char *text, const char *const *choices, bl_error *error);

const bl_setting *bl_setting_find(const bl_setting *table, const char *name);
const bl_setting *bl_setting_nearest(const bl_setting *table, const char *name);

/* The size of the field that a setting stores. */
size_t bl_setting_bytes(const bl_setting *setting);

/* The error gives the rule that the text breaks, and leaves naming the setting to the caller. */
bool bl_setting_store(const bl_setting *setting, void *target, const char *text, bl_error *error);

/* Finds and stores. The error names the key, or the nearest one if it is unknown. */
bool bl_settings_set(const bl_setting *table, void *target, const char *key, const char *text,
                     bl_error *error);

/* Checks the "version" key of a file format whose newest version is `newest`. */
bool bl_check_version(const char *text, int newest, bl_error *error);

#endif
