#include "common/cli.h"
#include "common/help.h"
#include "common/manual.h"

#include <string.h>

static const cli_command *const commands[] = {
    &cli_demo,     &cli_tx,     &cli_rx,    &cli_link,   &cli_record,    &cli_play,
    &cli_loopback, &cli_doctor, &cli_base,  &cli_mobile, &cli_calibrate, &cli_doa,
    &cli_run,      &cli_air,    &cli_sweep, &cli_report};
enum { N_COMMANDS = sizeof commands / sizeof(const cli_command *) };

static void print_usage(FILE *to)
{
    fputs("usage: beamloop COMMAND [OPTIONS]\n\nA multi-antenna OFDM modem.\n\n", to);
    for (int i = 0; i < N_COMMANDS; i++)
        fprintf(to, "  %-9s %s\n", commands[i]->name, commands[i]->summary);
    fputs(
        "\n'beamloop COMMAND --help' describes a command; 'beamloop --version' gives the release.\n"
        "Exit status: 0 done; 1 it ran, but decoded nothing or the test failed; 2 bad usage,\n"
        "bad input or a device error.\n",
        to);
}

static bool asks_for_help(const char *word)
{
    return !strcmp(word, "--help") || !strcmp(word, "-h");
}

const cli_command *cli_find_command(const char *name, bl_error *error)
{
    const char *names[N_COMMANDS + 1] = {0};
    for (int i = 0; i < N_COMMANDS; i++)
        names[i] = commands[i]->name;
    const int index = bl_parse_choice(name, names, error);
    if (index < 0)
        bl_error_prefix(error, "unknown command");
    return index < 0 ? NULL : commands[index];
}

static int print_man_page(const char *command_name, bl_error *error)
{
    if (!command_name) {
        manual_print_overview(commands, N_COMMANDS, stdout);
        return EXIT_DONE;
    }
    const cli_command *command = cli_find_command(command_name, error);
    if (!command)
        return EXIT_ERROR;
    manual_print_command(command, stdout);
    return EXIT_DONE;
}

static int run(char **arguments, bl_error *error)
{
    const char *level = bl_simd_level(error);
    if (!level)
        return EXIT_ERROR;
    if (!strcmp(arguments[0], "--version")) {
        printf("beamloop %s (%s kernels)\n", BL_VERSION, level);
        return EXIT_DONE;
    }
    if (!strcmp(arguments[0], "--man"))
        return print_man_page(arguments[1], error);
    if (!strcmp(arguments[0], "--completion")) {
        manual_print_completion(commands, N_COMMANDS, stdout);
        return EXIT_DONE;
    }
    bool help = asks_for_help(arguments[0]) || !strcmp(arguments[0], "help");
    if (help && !*++arguments) {
        print_usage(stdout);
        return EXIT_DONE;
    }
    const cli_command *command = cli_find_command(*arguments++, error);
    if (!command)
        return EXIT_ERROR;
    for (char **word = arguments; *word && strcmp(*word, "--") != 0; word++)
        help |= asks_for_help(*word);
    if (help) {
        help_print(command, stdout);
        return EXIT_DONE;
    }
    bl_options options;
    cli_catch_signals();
    int status = EXIT_ERROR;
    if (cli_parse(command, arguments, &options, error)) {
        cli_limit_shutdown(&options);
        status = command->run(&options, error);
    }
    bl_arena_free(&options.arena);
    return status;
}

int main(int argc, char **argv)
{
    bl_spell_settings_as_flags();
    if (argc < 2) {
        print_usage(stderr);
        return EXIT_ERROR;
    }
    bl_error error = {0};
    const int status = run(argv + 1, &error);
    if (status == EXIT_ERROR)
        cli_warn("%s", error.message);
    return status;
}
