/*
 * The host's side of a node's ARQ streams: a file each way for each peer, IP packets and datagrams.
 * It does I/O, so a real-time MAC leaves it to another thread. docs/air-interface.md has the
 * messages.
 */
#ifndef BEAMLOOP_MAC_TRAFFIC_H
#define BEAMLOOP_MAC_TRAFFIC_H

#include "core/arena.h"
#include "core/files.h"
#include "core/wakeup.h"
#include "mac/arq.h"
#include "mac/codel.h"
#include "mac/ip.h"

#include <nettle/sha2.h>
#include <sys/socket.h>

typedef enum {
    BL_TRAFFIC_SENT,      /* the far end has acknowledged all of a file */
    BL_TRAFFIC_RECEIVED,  /* a file has ended, whole or not */
    BL_TRAFFIC_UNSENT,    /* the run or the peer's entry ended before the file was sent */
    BL_TRAFFIC_CUT_SHORT, /* the same, for a file that was coming */
    BL_TRAFFIC_BLOCKED,   /* an output has taken nothing for a second, so its peer is held back */
} bl_traffic_event_kind;

typedef struct {
    bl_traffic_event_kind kind;
    int user;
    uint64_t n_bytes;
    bool ok;          /* its length and checksum hold, and it was kept */
    const char *path; /* of the output; it lasts as long as the traffic */
} bl_traffic_event;

typedef struct {
    int n_streams;
    bl_arq_sizes sizes;
    const char *in_path; /* goes to every peer; NULL for none, and "-" for standard input */

    /* Opens the output for a user's file, or leaves it closed to discard the file. */
    bool (*open_output)(void *context, int user, bl_output *output, bl_error *error);
    /*
     * If there is one, files go with their SHA-256, and count as sent only once the far end has
     * said that it kept them. It closes the output, and keeps the file only if that is whole.
     */
    bool (*close_output)(void *context, bl_output *output, bool is_whole, bl_error *error);
    bool fills; /* the streams with bytes that the far end discards, to measure the link */
    void (*on_event)(void *context, const bl_traffic_event *event);
    void *context;
} bl_traffic_config;

typedef enum {
    BL_FILE_TO_START,
    BL_FILE_SENDING,
    BL_FILE_QUEUED,
    BL_FILE_SENT,
    BL_FILE_REFUSED
} bl_file_progress;

/* The MAC's thread may read the atomic fields. */
typedef struct {
    bl_arq *arq;
    bool started;
    int user;
    bl_ip_addresses addresses; /* that its packets came from */

    _Atomic bl_file_progress sending;
    uint64_t n_read, end_offset;
    uint32_t read_crc;
    struct sha256_ctx read_hash, written_hash;
    bl_codel codel;

    bl_output out;
    bool receiving, told_blocked;
    atomic_bool received;
    atomic_bool has_answered; /* the far end's file, since the last restart */
    double blocked_since_s;   /* 0 while its output takes data */
    uint64_t n_written;
    uint32_t written_crc;
} bl_traffic_peer;

/* All zero is a closed one. */
typedef struct {
    bl_arena arena;
    bl_traffic_config config;
    int in;
    off_t in_bytes; /* when it was opened */
    int tun;        /* the caller may hand over a TUN device that never blocks, with its name */
    const char *tun_name;
    int udp; /* likewise a socket. Datagrams go to udp_peer, or unless that is fixed, to the last
                sender */
    struct sockaddr_storage udp_peer;
    socklen_t udp_peer_bytes;
    bool udp_peer_is_fixed;
    uint64_t n_datagrams_sent, n_datagrams_received, n_datagrams_dropped;
    bl_arq *streams; /* for the MAC, which starts them in order */
    bl_traffic_peer *peers;
    int n_peers;
    uint64_t n_ip_sent, n_ip_received, n_ip_dropped;
    bool incomplete; /* some file was left unfinished */
    bool failed;
    bl_error error;
    bl_wakeup *host; /* see bl_traffic_hand_over */
} bl_traffic;

/* With several streams, the input must be a file in which it can seek. Close it even on failure. */
bool bl_traffic_open(bl_traffic *traffic, const bl_traffic_config *config, bl_error *error);
bool bl_traffic_close(bl_traffic *traffic, bl_error *error);

/* For the MAC. Until the hand-over its data is delivered at once, on its own thread. */
bl_arq_host bl_traffic_host(bl_traffic *traffic);

/* The MAC calls this once a frame, to have the streams topped up from the inputs. */
bool bl_traffic_fill(bl_traffic *traffic, bl_error *error);

/*
 * Before the MAC moves to a thread of its own. Its two calls then only signal `host`, whose thread
 * calls bl_traffic_serve. That never waits for a full pipe: the data stays in its stream, which
 * then withholds its acknowledgements.
 */
void bl_traffic_hand_over(bl_traffic *traffic, bl_wakeup *host);
bool bl_traffic_serve(bl_traffic *traffic, bl_error *error);

/* After the last frame: reports the files that did not get through, and returns whether all did. */
bool bl_traffic_finish(bl_traffic *traffic);

#endif
