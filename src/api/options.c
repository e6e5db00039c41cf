#include "api/options.h"

#include "core/numeric.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_MESSAGE_BYTES = 2048 };

void bl_options_init(bl_options *options)
{
    *options = (bl_options){.user = -1,
                            .edge_samples = -1,
                            .adaptation = -1,
                            .diversity = -1,
                            .angle_deg = NAN,
                            .level_dbfs = NAN,
                            .tone_hz = NAN,
                            .seed = BL_NO_SEED};
}

bl_options *bl_options_create(void)
{
    bl_options *options = bl_arena_object(sizeof *options, NULL);
    if (options) {
        const bl_arena own = options->arena;
        bl_options_init(options);
        options->arena = own;
    }
    return options;
}

void bl_options_destroy(bl_options *options)
{
    if (options)
        bl_arena_free(&options->arena);
}

static int index_of(const bl_setting *key)
{
    return (int)(bl_setting_find(bl_option_table, key->name) - bl_option_table);
}

bool bl_options_store(bl_options *options, const bl_setting *key, const char *value,
                      bl_error *error)
{
    if (key->type == BL_SETTING_TEXT || key->type == BL_SETTING_LIST)
        value = bl_arena_printf(&options->arena, "%s", value);
    /* A list of numbers may fail after its first. */
    char *field = (char *)options + key->offset;
    bl_numbers before = {0};
    const size_t n_kept = key->type == BL_SETTING_NUMBERS ? sizeof before : 0;
    memcpy(&before, field, n_kept);
    if (!bl_arena_check(&options->arena, error) || !bl_setting_store(key, options, value, error)) {
        memcpy(field, &before, n_kept);
        return false;
    }
    if (key->offset == offsetof(bl_options, addresses))
        options->address = value;
    options->given[index_of(key)] = true;
    return true;
}

bool bl_options_set(bl_options *options, const char *key, const char *value, bl_error *error)
{
    if (!BL_GIVEN(error, options && key && value))
        return false;
    const bl_setting *found = bl_setting_require(bl_option_table, key, error);
    if (!found)
        return false;
    if (found->offset == offsetof(bl_options, calibrations) &&
        options->calibrations.n_items == BL_MAX_CALIBRATIONS)
        return bl_fail(error, "{{calibration}} is given more than %d times", BL_MAX_CALIBRATIONS);
    return bl_options_store(options, found, value, error) ||
           bl_fail_in(error, "{{%s}}", found->name);
}

const char *bl_options_key(int index)
{
    for (int i = 0; bl_option_table[i].name; i++)
        if (i == index)
            return bl_option_table[i].name;
    return NULL;
}

static void copy_texts(const char **texts, int n_texts, bl_arena *arena)
{
    for (int i = 0; i < n_texts; i++)
        texts[i] = texts[i] ? bl_arena_printf(arena, "%s", texts[i]) : NULL;
}

void bl_options_copy(bl_options *to, const bl_options *from, bl_arena *arena)
{
    *to = *from;
    to->arena = (bl_arena){0};
    copy_texts(&to->address, 1, arena);
    copy_texts(to->operands.items, to->operands.n_items, arena);
    for (const bl_setting *key = bl_option_table; key->name; key++) {
        void *field = (char *)to + key->offset;
        if (key->type == BL_SETTING_TEXT)
            copy_texts(field, 1, arena);
        else if (key->type == BL_SETTING_LIST)
            copy_texts(((bl_text_list *)field)->items, ((bl_text_list *)field)->n_items, arena);
    }
}

bool bl_options_check_keys(const bl_options *options, const char *keys, const char *who,
                           bl_error *error)
{
    if (options->from_program)
        return true;
    for (int i = 0; bl_option_table[i].name; i++)
        if (options->given[i] && !bl_text_has_word(keys, bl_option_table[i].name))
            return bl_fail_as(KEY, error, "%s has no use for {{%s}}", who, bl_option_table[i].name);
    return options->user <= UINT8_MAX || bl_fail(error, "{{user}} must be from 0 to %d", UINT8_MAX);
}

void bl_options_on_message(bl_options *options, bl_message_handler handler, void *context)
{
    if (!BL_GIVEN(NULL, options))
        return;
    options->on_message = handler;
    options->message_context = context;
}

bool bl_options_set_samples(bl_options *options, const bl_cf32 *const *antennas, int n_antennas,
                            size_t n_samples, bl_error *error)
{
    if (n_antennas < 1 || n_antennas > BL_MAX_ANTENNAS)
        return bl_fail(error, "samples are for 1 to %d antennas, not %d", BL_MAX_ANTENNAS,
                       n_antennas);
    if (!BL_GIVEN(error, options && bl_has_channels(antennas, n_antennas)))
        return false;
    memcpy(options->memory.antennas, antennas, n_antennas * sizeof *antennas);
    options->memory.n_antennas = n_antennas;
    options->memory.n_samples = n_samples;
    return true;
}

void bl_options_on_samples(bl_options *options, bl_sample_handler handler, void *context)
{
    if (!BL_GIVEN(NULL, options))
        return;
    options->memory.write = handler;
    options->memory.context = context;
}

void bl_options_want_detail(bl_options *options)
{
    if (BL_GIVEN(NULL, options))
        options->wants_detail = true;
}

void bl_options_set_combiner(bl_options *options, bl_weights_function function, void *context)
{
    if (!BL_GIVEN(NULL, options))
        return;
    options->own_combiner = function;
    options->combiner_context = context;
}

static void tell(const bl_options *options, bl_message_kind kind, const char *format,
                 va_list arguments)
{
    char text[MAX_MESSAGE_BYTES] = "";
    if (!options->on_message || (options->quiet && kind == BL_MESSAGE_NOTE))
        return;
    bl_message_vappend(text, sizeof text, format, arguments);
    options->on_message(options->message_context, kind, text);
}

void bl_note(const bl_options *options, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    tell(options, BL_MESSAGE_NOTE, format, arguments);
    va_end(arguments);
}

void bl_warn(const bl_options *options, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    tell(options, BL_MESSAGE_WARNING, format, arguments);
    va_end(arguments);
}
