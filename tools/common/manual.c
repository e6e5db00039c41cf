#include "common/manual.h"

#include "common/help.h"
#include "waveform/waveform.h"

#include <ctype.h>
#include <string.h>

/* Escapes the text, so that roff prints it as it is. */
static void print_roff(const char *text, FILE *to)
{
    for (const char *c = text; *c; c++) {
        if (*c == '.' && (c == text || c[-1] == '\n'))
            fputs("\\&", to);
        if (*c == '-' || *c == '\\')
            fputs(*c == '-' ? "\\-" : "\\e", to);
        else if (*c == '\'' || *c == '`') /* curled, they could not be pasted into a shell */
            fputs(*c == '`' ? "\\(ga" : "\\(aq", to);
        else
            fputc(*c, to);
    }
}

static void print_choices(const char *const *choices, const char *separator,
                          void (*print)(const char *, FILE *), FILE *to)
{
    const char *before = "";
    for (const char *const *choice = choices; *choice; choice++)
        if (**choice) {
            fputs(before, to);
            print(*choice, to);
            before = separator;
        }
}

static void print_title(const char *command_name, FILE *to)
{
    fputs(*command_name ? ".TH BEAMLOOP\\-" : ".TH BEAMLOOP", to);
    for (const char *c = command_name; *c; c++)
        fputc(toupper((unsigned char)*c), to);
    fputs(" 1 \"\" \"Beamloop " BL_VERSION "\" \"Beamloop Manual\"\n.nh\n.ad l\n.SH NAME\n", to);
}

static void print_exit_status(FILE *to)
{
    fputs(".SH EXIT STATUS\n"
          ".TP\n0\nDone.\n"
          ".TP\n1\nIt ran, but decoded nothing or the test failed.\n"
          ".TP\n2\nBad usage, bad input or a device error.\n",
          to);
}

void manual_print_overview(const cli_command *const *commands, int n_commands, FILE *to)
{
    print_title("", to);
    fputs("beamloop \\- a multi-antenna OFDM modem\n"
          ".SH SYNOPSIS\n.B beamloop\nCOMMAND [OPTIONS]\n"
          ".SH DESCRIPTION\n"
          "Beamloop sends and receives with up to 16 antennas, and nulls interferers.\n"
          "It works on USRPs, on recordings, and on a simulated air.\n"
          ".SH COMMANDS\n",
          to);
    for (int i = 0; i < n_commands; i++) {
        fprintf(to, ".TP\n.BR beamloop\\-%s (1)\n", commands[i]->name);
        print_roff(commands[i]->summary, to);
        fputs(".\n", to);
    }
    fputs(".SH OPTIONS\n"
          ".TP\n.B \\-\\-help\nList the commands, or after a command, describe it.\n"
          ".TP\n.B \\-\\-version\nPrint the release, and the kernels in use.\n"
          ".TP\n.BR \\-\\-man \" [COMMAND]\"\nPrint a man page's source.\n"
          ".TP\n.B \\-\\-completion\nPrint the completion script for bash.\n",
          to);
    print_exit_status(to);
}

static void print_option(const help_entry *entry, FILE *to)
{
    const bl_setting *option = entry->option;
    if (entry->group)
        fprintf(to, ".SS %s\n", entry->group);
    fputs(".TP\n\\fB\\-\\-", to);
    print_roff(option->name, to);
    fputs("\\fR", to);
    if (option->argument) {
        fputs(" \\fI", to);
        print_roff(option->argument, to);
        fputs("\\fR", to);
    }
    const bool is_table = strstr(entry->text, "\n ");
    fputs(is_table ? "\n.nf\n" : "\n", to);
    print_roff(entry->text, to);
    fputs(is_table ? "\n.fi\n" : "\n", to);
}

static void print_paragraphs(const char *text, FILE *to)
{
    char copy[2048], *rest = copy;
    snprintf(copy, sizeof copy, "%s", text);
    for (const char *paragraph; (paragraph = bl_text_next(&rest, "\n"));) {
        print_roff(paragraph, to);
        fputs(rest ? "\n.PP\n" : "\n", to);
    }
}

void manual_print_command(const cli_command *command, FILE *to)
{
    print_title(command->name, to);
    fprintf(to, "beamloop\\-%s \\- ", command->name);
    print_roff(command->summary, to);
    fprintf(to, "\n.SH SYNOPSIS\n.B beamloop %s\n", command->name);
    print_roff(command->operands, to);
    const help_page *page = help_page_of(command);
    fputs("[OPTIONS]\n.SH DESCRIPTION\n", to);
    print_paragraphs(page->description, to);
    fputs(".SH OPTIONS\n", to);
    help_each_option(command, print_option, to);
    fputs(".PP\nNumbers may be written 20e6 or 20M.\n", to);
    print_exit_status(to);
    fputs(".SH EXAMPLES\n.nf\n", to);
    print_roff(page->examples, to);
    fputs("\n.fi\n", to);
    fputs(".SH SEE ALSO\n.BR beamloop (1)\n", to);
}

static void print_plain(const char *text, FILE *to)
{
    fputs(text, to);
}

/* Sets `words` to what may follow. Where that leaves no match, bash offers file names. */
static void print_command_completion(const cli_command *command, FILE *to)
{
    const bl_setting *table = cli_options_of(command);
    fprintf(to, "    %s)\n        case $previous in\n", command->name);
    for (const bl_setting *option = table; option->name; option++) {
        const char *const *choices =
            strcmp(option->name, "profile") != 0 ? option->choices : bl_profile_names;
        if (choices) {
            fprintf(to, "        --%s) words='", option->name);
            print_choices(choices, " ", print_plain, to);
            fputs("' ;;\n", to);
        }
    }
    fputs("        *) [[ $current != -* ]] || words='--help", to);
    for (const bl_setting *option = table; option->name; option++)
        fprintf(to, " --%s", option->name);
    fputs("' ;;\n        esac ;;\n", to);
}

void manual_print_completion(const cli_command *const *commands, int n_commands, FILE *to)
{
    fputs("# Bash completion for beamloop, from 'beamloop --completion'.\n"
          "_beamloop() {\n"
          "    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}\n"
          "    local words='' commands='",
          to);
    for (int i = 0; i < n_commands; i++)
        fprintf(to, "%s%s", i ? " " : "", commands[i]->name);
    fputs("'\n"
          "    # Bash splits --option=value into three words.\n"
          "    [[ $current != = ]] || current=\n"
          "    [[ $previous != = ]] || previous=${COMP_WORDS[COMP_CWORD - 2]}\n"
          "    case ${COMP_WORDS[1]} in\n"
          "    help | --help | --man) words=$commands ;;\n",
          to);
    for (int i = 0; i < n_commands; i++)
        print_command_completion(commands[i], to);
    fputs("    esac\n"
          "    ((COMP_CWORD > 1)) || words=\"$commands help --help --version --man --completion\"\n"
          "    mapfile -t COMPREPLY < <(compgen -W \"$words\" -- \"$current\")\n"
          "}\n"
          "complete -o default -F _beamloop beamloop\n",
          to);
}
