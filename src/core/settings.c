#include "core/settings.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/text.h"

#include <ctype.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool bl_parse_number(const char *text, double *number, bl_error *error)
{
    if (strchr(text, ','))
        return bl_fail(error, "'%s' has a comma: write one number, with a decimal point", text);
    locale_t plain = newlocale(LC_ALL_MASK, "C", NULL);
    if (!plain)
        return bl_fail_as(MEMORY, error, "out of memory");
    char *end = NULL;
    double value = strtod_l(text, &end, plain);
    freelocale(plain);
    if (end != text && *end && strchr("kKMG", *end)) {
        value *= *end == 'G' ? 1e9 : *end == 'M' ? 1e6 : 1e3;
        end++;
    }
    if (end == text || *end || isnan(value))
        return bl_fail(error, "'%s' is not a number (write it as 2500, 2.5e3 or 2.5k)", text);
    *number = value;
    return true;
}

bool bl_check_commas(const char *list, bl_error *error)
{
    int n_tight = 0, n_commas = 0;
    for (const char *c = list; (c = strchr(c, ',')); c++) {
        n_commas++;
        n_tight += c > list && isdigit((unsigned char)c[-1]) && isdigit((unsigned char)c[1]);
    }
    const bool unsure = n_tight && (n_commas == 1 || strchr(list, ' '));
    return !unsure || bl_fail(error,
                              "'%s' may hold a decimal comma: write decimals with a point, "
                              "and a space after each comma of a list",
                              list);
}

int bl_parse_choice(const char *text, const char *const *choices, bl_error *error)
{
    char names[400] = "";
    for (int i = 0; choices[i]; i++) {
        if (!*choices[i])
            continue;
        if (bl_names_match(text, choices[i]))
            return i;
        bl_text_append(names, sizeof names, "%s%s", *names ? ", " : "", choices[i]);
    }
    bl_error_set(error, "'%s' is not one of %s", text, names);
    return -1;
}

const bl_setting *bl_setting_find(const bl_setting *table, const char *name)
{
    for (; table->name; table++)
        if (bl_names_match(table->name, name))
            return table;
    return NULL;
}

const bl_setting *bl_setting_nearest(const bl_setting *table, const char *name)
{
    const bl_setting *nearest = table;
    for (; table->name; table++)
        if (bl_names_distance(table->name, name) < bl_names_distance(nearest->name, name))
            nearest = table;
    return nearest;
}

const bl_setting *bl_setting_require(const bl_setting *table, const char *key, bl_error *error)
{
    const bl_setting *setting = bl_setting_find(table, key);
    if (!setting)
        bl_error_raise(BL_ERROR_KEY, error, "unknown key '%s'; the nearest is '%s'", key,
                       bl_setting_nearest(table, key)->name);
    return setting;
}

size_t bl_setting_bytes(const bl_setting *setting)
{
    static const size_t sizes[] = {
        [BL_SETTING_FLAG] = sizeof(bool),          [BL_SETTING_INT] = sizeof(int),
        [BL_SETTING_COUNT] = sizeof(uint64_t),     [BL_SETTING_NUMBER] = sizeof(double),
        [BL_SETTING_CHOICE] = sizeof(int),         [BL_SETTING_TEXT] = sizeof(char *),
        [BL_SETTING_NUMBERS] = sizeof(bl_numbers), [BL_SETTING_LIST] = sizeof(bl_text_list)};
    return setting->type == BL_SETTING_STRING ? (size_t)setting->max : sizes[setting->type];
}

static bool store_number(const bl_setting *setting, void *field, const char *text, bl_error *error)
{
    double number = 0;
    if (!bl_parse_number(text, &number, error))
        return false;
    if (number < setting->min || number > setting->max)
        return bl_fail(error, "%s is out of range: it must be from %.16g to %.16g", text,
                       setting->min, setting->max);
    if (setting->type == BL_SETTING_NUMBER) {
        *(double *)field = number;
        return true;
    }
    /* A suffix can leave a rounding error, as in 1.1k. */
    if (fabs(number - round(number)) > 1e-6)
        return bl_fail(error, "%s is not a whole number", text);
    if (setting->type == BL_SETTING_INT)
        *(int *)field = (int)round(number);
    else
        *(uint64_t *)field = (uint64_t)round(number);
    return true;
}

static bool store_numbers(const bl_setting *setting, bl_numbers *numbers, const char *text,
                          bl_error *error)
{
    const bl_setting each = {.type = BL_SETTING_NUMBER, .min = setting->min, .max = setting->max};
    char copy[4096], *rest = copy;
    if (snprintf(copy, sizeof copy, "%s", text) >= (int)sizeof copy)
        return bl_fail(error, "the list is longer than %zu characters", sizeof copy - 1);
    bl_numbers read = {0};
    for (const char *item; (item = bl_text_next(&rest, ","));) {
        if (read.count == BL_MAX_ANTENNAS)
            return bl_fail(error, "a list has at most %d values", BL_MAX_ANTENNAS);
        if (!store_number(&each, &read.values[read.count++], item, error))
            return false;
    }
    *numbers = read;
    return true;
}

bool bl_setting_store(const bl_setting *setting, void *target, const char *text, bl_error *error)
{
    static const char *const truths[] = {"no", "yes", "off", "on", "false", "true", "0", "1", NULL};
    void *field = (char *)target + setting->offset;
    if (!*text)
        return bl_fail(error, "the value is missing");
    switch (setting->type) {
    case BL_SETTING_FLAG:
    case BL_SETTING_CHOICE: {
        const bool flag = setting->type == BL_SETTING_FLAG;
        const int index = bl_parse_choice(text, flag ? truths : setting->choices, error);
        if (index >= 0 && flag)
            *(bool *)field = index % 2;
        else if (index >= 0)
            memcpy(field, &index, sizeof index);
        return index >= 0;
    }
    case BL_SETTING_TEXT:
        *(const char **)field = text;
        return true;
    case BL_SETTING_LIST: {
        bl_text_list *list = field;
        if (list->n_items == BL_COUNT(list->items))
            return bl_fail(error, "given more than %d times", BL_COUNT(list->items));
        list->items[list->n_items++] = text;
        return true;
    }
    case BL_SETTING_NUMBERS:
        return store_numbers(setting, field, text, error);
    case BL_SETTING_STRING:
        if (strlen(text) >= (size_t)setting->max)
            return bl_fail(error, "longer than %d characters", (int)setting->max - 1);
        strncpy(field, text, bl_setting_bytes(setting));
        return true;
    default:
        return store_number(setting, field, text, error);
    }
}

bool bl_settings_check_numbers(const bl_setting *table, const void *target, bl_error *error)
{
    for (const bl_setting *s = table; s->name; s++) {
        double number = 0;
        if (s->type == BL_SETTING_NUMBER)
            memcpy(&number, (const char *)target + s->offset, sizeof number);
        if (number != 0 && !(number >= s->min && number <= s->max))
            return bl_fail(error, "%s is %g, but must be from %g to %g", s->name, number, s->min,
                           s->max);
    }
    return true;
}

bool bl_settings_set(const bl_setting *table, void *target, const char *key, const char *text,
                     bl_error *error)
{
    const bl_setting *setting = bl_setting_require(table, key, error);
    return setting && (bl_setting_store(setting, target, text, error) ||
                       bl_fail_in(error, "%s", setting->name));
}

bool bl_apply_overrides(const bl_text_list *overrides, bl_ini_handler handler, void *context,
                        bl_error *error)
{
    for (int i = 0; i < overrides->n_items; i++) {
        const char *setting = overrides->items[i];
        char copy[8192], *value = copy;
        const bool fits = snprintf(copy, sizeof copy, "%s", setting) < (int)sizeof copy;
        const char *key = bl_text_next(&value, "=");
        if (!value || !fits)
            return bl_fail(error, "{{set}} takes KEY=VALUE in under %zu characters, not '%.60s'",
                           sizeof copy, setting);
        if (!handler(context, "", key, bl_text_trim(value), error))
            return bl_fail_in(error, "{{set}}");
    }
    return true;
}

bool bl_check_version(const char *text, int newest, bl_error *error)
{
    double version = 0;
    if (!bl_parse_number(text, &version, error))
        return bl_fail_in(error, "version");
    if (version < 1 || version > newest || version != floor(version))
        return bl_fail(error, "format version %s is unknown: this release reads up to version %d",
                       text, newest);
    return true;
}

/* A comma between two whole numbers, in a list that otherwise leaves spaces. */
static bool has_decimal_comma(const char *list)
{
    static const char digits[] = "0123456789";
    for (const char *c = list; *c && strchr(list, ' '); c++) {
        const char *comma = c + strspn(c, digits);
        if (comma == c || *comma != ',' || (c > list && strchr(".0123456789", c[-1])))
            continue;
        const size_t n_after = strspn(comma + 1, digits);
        if (n_after && comma[1 + n_after] != '.')
            return true;
    }
    return false;
}

bool bl_settings_set_versioned(const bl_setting *table, void *target, const char *key,
                               const char *text, int newest, bl_error *error)
{
    const bl_setting *setting = bl_setting_find(table, key);
    if (setting && setting->type == BL_SETTING_NUMBERS && has_decimal_comma(text) &&
        !bl_check_commas(text, error))
        return bl_fail_in(error, "%s", setting->name);
    return !*key ||
           (bl_names_match(key, "version") ? bl_check_version(text, newest, error)
                                           : bl_settings_set(table, target, key, text, error));
}

bool bl_ini_only_section(const char *section, const char *expected, bl_error *error)
{
    return !*section || bl_names_match(section, expected) ||
           bl_fail(error, "unknown section [%s]: this file has only [%s]", section, expected);
}
