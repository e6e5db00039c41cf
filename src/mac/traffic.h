/*
 * The host's side of a node's ARQ streams: a file each way for each peer, and IP packets. All calls
 * belong to one thread, which need not be the MAC's. docs/air-interface.md has the messages.
 */
#ifndef BEAMLOOP_MAC_TRAFFIC_H
#define BEAMLOOP_MAC_TRAFFIC_H

#include "core/arena.h"
#include "core/files.h"
#include "mac/arq.h"
#include "mac/ip.h"

typedef enum {
    BL_TRAFFIC_SENT,      /* the far end has acknowledged all of a file */
    BL_TRAFFIC_RECEIVED,  /* a file has ended, whole or not */
    BL_TRAFFIC_UNSENT,    /* the run or the peer's entry ended before the file was sent */
    BL_TRAFFIC_CUT_SHORT, /* the same, for a file that was coming */
} bl_traffic_event_kind;

typedef struct {
    bl_traffic_event_kind kind;
    int user;
    uint64_t n_bytes;
    bool ok;          /* its length and CRC-32 hold */
    const char *path; /* of the output; it lasts as long as the traffic */
} bl_traffic_event;

typedef struct {
    int n_streams;
    const char *in_path; /* goes to every peer; NULL for none, and "-" for standard input */

    /* Opens the output for a user's file, or leaves it closed to discard the file. */
    bool (*open_output)(void *context, int user, bl_output *output, bl_error *error);
    void (*on_event)(void *context, const bl_traffic_event *event);
    void *context;
} bl_traffic_config;

typedef struct {
    bl_arq *arq;
    bool started;
    int user;
    bl_ip_addresses addresses; /* that its packets came from */

    enum { BL_FILE_TO_START, BL_FILE_SENDING, BL_FILE_QUEUED, BL_FILE_SENT } sending;
    uint64_t n_read, end_offset;
    uint32_t read_crc;

    bl_output out;
    bool receiving, received;
    uint64_t n_written;
    uint32_t written_crc;
} bl_traffic_peer;

/* All zero is a closed one. */
typedef struct {
    bl_arena arena;
    bl_traffic_config config;
    int in;
    int tun; /* the caller may hand over a TUN device that never blocks, with its name */
    const char *tun_name;
    bl_arq *streams; /* for the MAC, which starts them in order */
    bl_traffic_peer *peers;
    int n_peers;
    uint64_t n_ip_sent, n_ip_received, n_ip_dropped;
    bool incomplete; /* some file was left unfinished */
    bool failed;
    bl_error error;
} bl_traffic;

/* With several streams, the input must be a file in which it can seek. Close it even on failure. */
bool bl_traffic_open(bl_traffic *traffic, const bl_traffic_config *config, bl_error *error);
bool bl_traffic_close(bl_traffic *traffic, bl_error *error);

/* For a MAC that runs on the same thread, so that its data is delivered at once. */
bl_arq_host bl_traffic_host(bl_traffic *traffic);

/* Empties the streams into the outputs, and follows restarts. A failure shows in the next fill. */
void bl_traffic_deliver(bl_traffic *traffic);

/* Tops the streams up from the inputs. */
bool bl_traffic_fill(bl_traffic *traffic, bl_error *error);

/* After the last frame: reports the files that did not get through, and returns whether all did. */
bool bl_traffic_finish(bl_traffic *traffic);

#endif
