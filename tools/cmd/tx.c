#include "common/cli.h"

static int run(const bl_options *options, bl_error *error)
{
    bl_tx *tx = bl_tx_open(options, error);
    const bool ok = tx && bl_tx_run(tx, error);
    return bl_tx_close(tx, ok ? error : NULL) && ok ? EXIT_DONE : EXIT_ERROR;
}

const cli_command cli_tx = {
    .name = "tx",
    .operands = "[PATH] ",
    .summary = "Send a file, datagrams or a test pattern",
    .options = BL_TX_KEYS,
    .max_operands = 1,
    .run = run,
};
