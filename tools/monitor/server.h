/* The status server behind --monitor, with a slot for each node that forked processes share. */
#ifndef BEAMLOOP_TOOLS_MONITOR_SERVER_H
#define BEAMLOOP_TOOLS_MONITOR_SERVER_H

#include "common/cli.h"

#include <jansson.h>

typedef struct status_server status_server;

/* Takes the port, from "PORT" or "HOST:PORT". Nothing is answered before status_server_serve. */
status_server *status_server_open(const char *address, int n_slots, bl_error *error);

/* Starts the server's thread and prints the URL. Fork before this. */
bool status_server_serve(status_server *status_server, bl_error *error);

/* Waits only for a copy in memory, never for a client. */
void status_server_post(status_server *status_server, int slot, const json_t *status);

/* Gives a page that is polling a moment to fetch the last status. NULL is allowed. */
void status_server_close(status_server *status_server);

#endif
