/* Serves the virtual air to its nodes, from one thread. No node can block it. */
#ifndef BEAMLOOP_AIR_SERVER_H
#define BEAMLOOP_AIR_SERVER_H

#include "air/scheduler.h"

typedef struct bl_air_server bl_air_server;

/* Reports a node that joins or leaves. */
typedef void bl_air_notice(void *context, int node, bool joined, double time_s);

/* The scenario must outlive it. notice may be NULL. */
bl_air_server *bl_air_server_create(const bl_air_scenario *scenario, bl_air_notice *notice,
                                    void *context, bl_error *error);
void bl_air_server_destroy(bl_air_server *server);

bl_air_scheduler *bl_air_server_scheduler(bl_air_server *server);

/* Lets other processes find it by name. */
bool bl_air_server_listen(bl_air_server *server, const char *name, bl_error *error);

/* Returns a socket for a node in this process, or -1. */
int bl_air_server_connect(bl_air_server *server, bl_error *error);

/* Serves what there is, waiting up to 20 ms for it. Returns the number of open connections. */
int bl_air_server_step(bl_air_server *server);

#endif
