/* The server behind --monitor: a place for each node's status, which forked processes share. */
#ifndef BEAMLOOP_TOOLS_MONITOR_SERVER_H
#define BEAMLOOP_TOOLS_MONITOR_SERVER_H

#include "common/cli.h"

#include <jansson.h>

typedef struct board board;

/* Takes the port, from "PORT" or "HOST:PORT". Nothing is answered before board_serve. */
board *board_open(const char *address, int n_places, bl_error *error);

/* Starts the server's thread and prints the URL. Fork before this. */
bool board_serve(board *board, bl_error *error);

/* Waits only for a copy in memory, never for a client. */
void board_post(board *board, int place, const json_t *status);

/* Gives a page that is polling a moment to fetch the last status. NULL is allowed. */
void board_close(board *board);

#endif
