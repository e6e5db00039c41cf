#include "common/help.h"

#include "core/numeric.h"

#include <string.h>

enum { TEXT_COLUMN = 28, LINE_WIDTH = 100 };

static bool lists(const char *names, const char *name)
{
    const size_t length = strlen(name);
    for (const char *at = names; (at = strstr(at, name)); at++)
        if ((at == names || at[-1] == ' ') && (!at[length] || at[length] == ' '))
            return true;
    return false;
}

const help_page *help_page_of(const cli_command *command)
{
    static const help_page empty = {"", "", ""};
    for (const help_page *page = help_pages; page->command; page++)
        if (!strcmp(page->command, command->name))
            return page;
    return &empty;
}

static void describe(const cli_command *command, help_entry *entry)
{
    const bl_setting *option = entry->option;
    *entry->text = '\0';
    for (const help_wording *w = help_wordings; w->option; w++)
        if (!strcmp(w->option, option->name) && lists(w->commands, command->name)) {
            bl_text_append(entry->text, sizeof entry->text, "%s", w->text);
            return;
        }
    /* A table lists its choices itself. */
    const char *const *choices = strchr(option->help, '\n') ? NULL : option->choices;
    for (; choices && *choices; choices++)
        if (**choices)
            bl_text_append(entry->text, sizeof entry->text, "%s%s", *choices,
                           choices[1] ? ", " : "; ");
    bl_text_append(entry->text, sizeof entry->text, "%s", option->help);
}

void help_each_option(const cli_command *command, void (*visit)(const help_entry *entry, FILE *to),
                      FILE *to)
{
    const bl_setting *table = cli_options_of(command);
    bool shown[BL_MAX_KEYS] = {0};
    for (const help_group *group = help_groups;; group++) {
        help_entry entry = {.group = group->title ? group->title : "Other options"};
        char names[1024], *rest = names;
        snprintf(names, sizeof names, "%s", group->title ? group->options : command->options);
        for (const char *name; (name = bl_text_next(&rest, " "));) {
            entry.option = bl_setting_find(table, name);
            if (!entry.option || shown[entry.option - table])
                continue;
            shown[entry.option - table] = true;
            describe(command, &entry);
            visit(&entry, to);
            entry.group = NULL;
        }
        if (!group->title)
            return;
    }
}

/* The cursor stands at `indent`. Lines break at spaces, and the text's own breaks stay. */
static void print_wrapped(const char *text, int indent, const char *line_break, FILE *to)
{
    while (*text) {
        int length = (int)strcspn(text, "\n");
        if (length > LINE_WIDTH - indent) {
            const char *space = memrchr(text, ' ', LINE_WIDTH - indent + 1);
            length = space ? (int)(space - text) : length;
        }
        fprintf(to, "%.*s", length, text);
        text += length;
        if (*text)
            fprintf(to, "%s%*s", *text++ == '\n' ? line_break : "\n", indent, "");
    }
    fputc('\n', to);
}

static void print_option(const help_entry *entry, FILE *to)
{
    const bl_setting *option = entry->option;
    if (entry->group)
        fprintf(to, "\n%s:\n", entry->group);
    const int n = fprintf(to, "  --%s %s", option->name, option->argument ? option->argument : "");
    fprintf(to, "%*s", BL_MAX(TEXT_COLUMN - n, 1), "");
    print_wrapped(entry->text, TEXT_COLUMN, "\n", to);
}

void help_print(const cli_command *command, FILE *to)
{
    const help_page *page = help_page_of(command);
    fprintf(to, "usage: beamloop %s %s[OPTIONS]\n\n", command->name, command->operands);
    print_wrapped(page->description, 0, "\n\n", to);
    help_each_option(command, print_option, to);
    fputs("\nNumbers may be written 20e6 or 20M.\n\nExamples:\n", to);
    for (const char *line = page->examples; *line; line += *line == '\n') {
        const int length = (int)strcspn(line, "\n");
        fprintf(to, "  %.*s\n", length, line);
        line += length;
    }
}
