/* From a command line to bl_options. */
#include "common/cli.h"

#include <string.h>

static void options_of(const cli_command *command, bl_setting *table)
{
    char names[1024], *rest = names;
    snprintf(names, sizeof names, "%s", command->options);
    for (const char *name; (name = bl_text_next(&rest, " "));)
        *table++ = *bl_setting_find(bl_option_table, name);
    *table = (bl_setting){0};
}

const bl_setting *cli_options_of(const cli_command *command)
{
    static bl_setting table[BL_MAX_KEYS];
    options_of(command, table);
    return table;
}

/* Takes --name, --name VALUE or --name=VALUE. Returns how many arguments it used, or 0. */
static int parse_option(const cli_command *command, const bl_setting *table, char **arguments,
                        bl_options *options, bl_error *error)
{
    const char *word = arguments[0], *value = strchr(word, '=');
    const int n_dashes = word[1] == '-' ? 2 : 1;
    char name[64];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(word + n_dashes, "="), word + n_dashes);
    const bl_setting *option = n_dashes == 2 ? bl_setting_find(table, name) : NULL;
    if (!option)
        return bl_fail(error, "%s has no option %.*s%s; the nearest is --%s", command->name,
                       n_dashes, word, name, bl_setting_nearest(table, name)->name);
    const bool takes_next = !value && option->type != BL_SETTING_FLAG;
    if (takes_next && (!arguments[1] || !strncmp(arguments[1], "--", 2)))
        return bl_fail(error, "--%s needs a value: %s", option->name, option->argument);
    value = takes_next ? arguments[1] : value ? value + 1 : "yes";
    if (!bl_options_store(options, option, value, error))
        return bl_fail_in(error, "--%s", option->name);
    return 1 + takes_next;
}

bool cli_parse(const cli_command *command, char **arguments, bl_options *options, bl_error *error)
{
    bl_setting table[BL_MAX_KEYS];
    options_of(command, table);
    bl_options_init(options);
    bl_options_on_message(options, cli_print_message, NULL);
    options->interrupted = cli_interrupted;
    options->from_program = true;
    bl_text_list *operands = &options->operands;
    for (bool only_operands = false; *arguments;) {
        const char *word = *arguments;
        int n_used = 1;
        if (!only_operands && !strcmp(word, "--"))
            only_operands = true;
        else if (!only_operands && word[0] == '-' && word[1])
            n_used = parse_option(command, table, arguments, options, error);
        else if (operands->n_items < command->max_operands)
            operands->items[operands->n_items++] = word;
        else
            return bl_fail(error, "unexpected argument '%s'%s; see beamloop %s --help", word,
                           strstr(command->operands, "PATH") ? " (commas join the antennas' files)"
                                                             : "",
                           command->name);
        if (!n_used)
            return false;
        arguments += n_used;
    }
    if (options->calibrations.n_items > BL_MAX_CALIBRATIONS)
        return bl_fail(error, "--calibration is given more than %d times", BL_MAX_CALIBRATIONS);
    if (options->user > UINT8_MAX && command != &cli_mobile)
        return bl_fail(error, "--user must be from 0 to %d", UINT8_MAX);
    return operands->n_items >= command->min_operands ||
           bl_fail(error, "usage: beamloop %s %s[OPTIONS]", command->name, command->operands);
}
