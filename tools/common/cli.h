/* What the subcommands share: options, messages, signals and exit statuses. */
#ifndef BEAMLOOP_TOOLS_COMMON_CLI_H
#define BEAMLOOP_TOOLS_COMMON_CLI_H

#include "api/setup.h"

enum { EXIT_DONE = 0, EXIT_NO_RESULT = 1, EXIT_ERROR = 2 };

typedef struct {
    const char *name, *operands, *summary;
    const char *options; /* their names, separated by spaces */
    int min_operands, max_operands;
    /* Returns the exit status, with the error set for EXIT_ERROR. */
    int (*run)(const bl_options *options, bl_error *error);
} cli_command;

extern const cli_command cli_demo, cli_tx, cli_rx, cli_record, cli_play, cli_loopback, cli_doctor,
    cli_run, cli_air, cli_link, cli_base, cli_mobile, cli_calibrate, cli_doa, cli_sweep, cli_report;

const cli_command *cli_find_command(const char *name, bl_error *error);

/* arguments follow the command's name. Free the options' arena afterwards, even on failure. */
bool cli_parse(const cli_command *command, char **arguments, bl_options *options, bl_error *error);

/* The command's rows of the option table. They last until the next call. */
const bl_setting *cli_options_of(const cli_command *command);

/* A line on standard error, which --quiet does not silence. */
void cli_say(const char *format, ...) __attribute__((format(printf, 1, 2)));
void cli_print_message(void *context, bl_message_kind kind, const char *text);
void cli_warn(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* From now on a terminal may hold a status line, which each message wipes. */
void cli_clear_before_messages(void);

/* Starts each line, to tell the nodes of a scenario apart. */
void cli_set_speaker(const char *name);

/* Prints a word so that a shell reads it back unchanged. */
void cli_print_quoted(FILE *to, const char *word);

/* After this, the first Ctrl-C or SIGTERM asks the command to stop, and a second one kills it. */
void cli_catch_signals(void);
bool cli_interrupted(void);

/* After this, the process ends within 2 s of Ctrl-C, even if a device's driver never returns. */
void cli_limit_shutdown(const bl_options *options);

#endif
