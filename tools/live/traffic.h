/* A cell's or a link's --in, --out and --tun: their names, and what is said about them. */
#ifndef BEAMLOOP_TOOLS_LIVE_TRAFFIC_H
#define BEAMLOOP_TOOLS_LIVE_TRAFFIC_H

#include "common/cli.h"

#include "core/staged.h"
#include "mac/traffic.h"

/* All zero is a closed one. */
typedef struct {
    bl_traffic streams;
    bl_arena arena;
    const bl_options *options;
    bl_output *events;
    const bl_file_set *files;
    bl_output first_out; /* --out, unless its name has a {user} */
    bool is_link, has_opened;
    bl_staged staged; /* a link's --out */
} traffic;

bool traffic_open(traffic *traffic, const bl_options *options, int n_streams, bl_output *events,
                  bl_file_set *files, bl_error *error);
bool traffic_open_link(traffic *traffic, const bl_options *options, bl_output *events,
                       bl_file_set *files, bl_error *error);
bool traffic_close(traffic *traffic, bl_error *error);

#endif
