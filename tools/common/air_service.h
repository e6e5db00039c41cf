/* What `air` and `run` share: a scenario, served under a name. */
#ifndef BEAMLOOP_TOOLS_COMMON_AIR_SERVICE_H
#define BEAMLOOP_TOOLS_COMMON_AIR_SERVICE_H

#include "common/cli.h"

#include "air/server.h"

#include <limits.h>

typedef struct {
    bl_air_scenario scenario;
    bl_air_server *server;
    bl_output events;
    bl_file_set files;
    char link[PATH_MAX]; /* to the scenario's file, so that no node writes over it; or empty */
    const char *path;    /* the scenario's: as it was given, or `shipped` */
    char shipped[PATH_MAX];
} air_service;

/* Loads the operand, with --set, --seed, --duration and --paced. */
bool air_service_load(air_service *service, const bl_options *options, bl_error *error);

/* Checks the files, opens --events and starts listening. notice may be NULL. */
bool air_service_open(air_service *service, const bl_options *options, const char *name,
                      bl_air_notice *notice, void *context, bl_error *error);

bool air_service_close(air_service *service, bl_error *error);

#endif
