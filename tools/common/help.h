/* Each command's help: what --help and its man page both say. */
#ifndef BEAMLOOP_TOOLS_COMMON_HELP_H
#define BEAMLOOP_TOOLS_COMMON_HELP_H

#include "common/cli.h"

typedef struct {
    const char *title;
    const char *options; /* their names, separated by spaces */
} help_group;

/* What an option means to some commands, where the option table's text would not be true. */
typedef struct {
    const char *option;
    const char *commands; /* their names, separated by spaces */
    const char *text;     /* it lists the choices itself */
} help_wording;

typedef struct {
    const char *command;
    const char *description; /* a paragraph on each line */
    const char *examples;    /* a shell script, whose commands may build on each other */
} help_page;

/* Each of these tables ends with an empty row. An option belongs to the first group that names it.
 */
extern const help_group help_groups[];
extern const help_wording help_wordings[];
extern const help_page help_pages[];

typedef struct {
    const char *group; /* the title, on the first option of each group; else NULL */
    const bl_setting *option;
    char text[1536]; /* one paragraph, unless it has lines: then it is a table */
} help_entry;

/* Never NULL: a command that has no page gets an empty one. */
const help_page *help_page_of(const cli_command *command);

/* Visits the command's options, group by group. Those in no group come last, as "Other options". */
void help_each_option(const cli_command *command, void (*visit)(const help_entry *entry, FILE *to),
                      FILE *to);

void help_print(const cli_command *command, FILE *to);

#endif
