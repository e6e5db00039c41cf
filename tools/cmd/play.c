#include "common/cli.h"

#include "api/player.h"

static int run(const bl_options *options, bl_error *error)
{
    return bl_play(options, error) ? EXIT_DONE : EXIT_ERROR;
}

const cli_command cli_play = {
    .name = "play",
    .operands = "[RECORDING] ",
    .summary = "Transmit a recording, a tone or noise",
    .options = BL_PLAY_KEYS,
    .max_operands = 1,
    .run = run,
};
