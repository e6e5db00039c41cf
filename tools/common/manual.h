/* Man pages and bash completion, written from the tables that the parser reads. */
#ifndef BEAMLOOP_TOOLS_COMMON_MANUAL_H
#define BEAMLOOP_TOOLS_COMMON_MANUAL_H

#include "common/cli.h"

void manual_print_overview(const cli_command *const *commands, int n_commands, FILE *to);
void manual_print_command(const cli_command *command, FILE *to);
void manual_print_completion(const cli_command *const *commands, int n_commands, FILE *to);

#endif
