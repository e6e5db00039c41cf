/* What a base or a mobile puts on its streams, and does with what comes: files, and IP packets. */
#ifndef BEAMLOOP_TOOLS_COMMON_TRAFFIC_H
#define BEAMLOOP_TOOLS_COMMON_TRAFFIC_H

#include "common/cli.h"

#include "cell/base.h"
#include "output/tun.h"

enum { TRAFFIC_ADDRESSES = 4 };

typedef struct {
    int user;
    bl_arq *stream;
    bool present;
    bl_ip_address addresses[TRAFFIC_ADDRESSES]; /* that its packets came from */
    int n_addresses;

    enum { TO_START, SENDING, QUEUED, SENT } sending;
    uint64_t n_read, end_offset;
    uint32_t read_crc;

    bl_output out;
    char *out_path;
    bool receiving, received;
    uint64_t n_written;
    uint32_t written_crc;

    uint64_t n_packets, n_cdma_packets; /* that the base got from it: all, and those of mc-cdma */
} traffic_peer;

typedef struct {
    const cli_options *options;
    bl_output *events;
    bl_file_set *files;
    int in, tun;
    bl_output first_out; /* --out, unless its name has a {user} */
    traffic_peer *peers;
    int n_peers;
    uint64_t n_ip_sent, n_ip_received, n_ip_dropped;
    bool failed;
    bl_error error;
} traffic;

/* Opens --in, --out and --tun. A base sends --in to every mobile, so it must be able to seek in it.
 */
bool traffic_open(traffic *traffic, const cli_options *options, bool is_base, bl_output *events,
                  bl_file_set *files, bl_error *error);
bool traffic_close(traffic *traffic, bl_error *error);

/* Its context is the traffic, which callers put first in their own state. */
bl_arq_user traffic_stream_user(traffic *traffic);

traffic_peer *traffic_find(traffic *traffic, int user);

/* Tops the streams up. Call it once a frame. */
bool traffic_pump(traffic *traffic, bl_error *error);

/* Warns of files that did not get through, and returns whether all did. */
bool traffic_report(const traffic *traffic);

#endif
