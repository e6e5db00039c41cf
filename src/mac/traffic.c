#include "mac/traffic.h"

#include "coding/checksum.h"
#include "core/error.h"
#include "core/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

/* These go on the air. */
enum { IP_PACKET = 1, FILE_START, FILE_DATA, FILE_END };

enum {
    CHUNK_BYTES = 1024,
    END_BYTES = 12,
    FILE_QUEUE_BYTES = BL_ARQ_WINDOW_BYTES * 3 / 4, /* the rest is left to IP */
    MAX_PACKETS_PER_FILL = 1000,                    /* so that a flood cannot hold up the files */
};

static const double blocked_notice_s = 1;

bool bl_traffic_open(bl_traffic *t, const bl_traffic_config *config, bl_error *error)
{
    const char *path = config->in_path;
    *t = (bl_traffic){.config = *config, .in = -1, .tun = -1};
    t->streams = BL_NEW(&t->arena, bl_arq, config->n_streams);
    t->peers = BL_NEW(&t->arena, bl_traffic_peer, config->n_streams);
    if (!bl_arena_check(&t->arena, error))
        return false;
    if (!path)
        return true;
    char byte;
    t->in = strcmp(path, "-") ? open(path, O_RDONLY | O_CLOEXEC) : dup(STDIN_FILENO);
    if (t->in >= 0 &&
        (pread(t->in, &byte, 1, 0) >= 0 || (config->n_streams == 1 && errno == ESPIPE)))
        return true;
    return bl_fail(error, "cannot read %s: %s", path,
                   errno == ESPIPE
                       ? "the base sends it to each mobile, so it must be a file and not a pipe"
                       : strerror(errno));
}

bool bl_traffic_close(bl_traffic *t, bl_error *error)
{
    if (!t->config.n_streams)
        return true;
    bool ok = true;
    for (int i = 0; i < t->n_peers; i++)
        ok &= bl_output_close(&t->peers[i].out, error);
    if (t->in >= 0)
        close(t->in);
    if (t->tun >= 0)
        close(t->tun);
    bl_arena_free(&t->arena);
    *t = (bl_traffic){0};
    return ok;
}

static void emit(const bl_traffic *t, const bl_traffic_peer *p, bl_traffic_event_kind kind)
{
    const bool is_input = kind == BL_TRAFFIC_SENT || kind == BL_TRAFFIC_UNSENT;
    t->config.on_event(t->config.context,
                       &(bl_traffic_event){.kind = kind,
                                           .user = p->user,
                                           .n_bytes = is_input ? p->n_read : p->n_written,
                                           .ok = is_input ? kind == BL_TRAFFIC_SENT : p->received,
                                           .path = p->out.path});
}

static void report_unfinished(bl_traffic *t, const bl_traffic_peer *p)
{
    const bool unsent = t->in >= 0 && p->sending != BL_FILE_SENT;
    const bool cut_short = p->out.started && !p->received;
    if (unsent)
        emit(t, p, BL_TRAFFIC_UNSENT);
    if (cut_short)
        emit(t, p, BL_TRAFFIC_CUT_SHORT);
    t->incomplete |= unsent || cut_short;
}

static void restart(bl_traffic *t, bl_traffic_peer *p)
{
    const int user = p->arq->user;
    if (p->started && p->user != user) { /* the entry has gone to a newcomer */
        report_unfinished(t, p);
        t->failed |= !bl_output_close(&p->out, &t->error);
        *p = (bl_traffic_peer){.arq = p->arq};
    }
    p->started = true;
    p->user = user;
    p->receiving = false;
    /* The other end has restarted, so whatever it had of the file is gone. */
    if (p->n_read && lseek(t->in, 0, SEEK_CUR) < 0)
        t->failed = !bl_fail(&t->error, "the base restarted, and %s cannot be sent again",
                             t->config.in_path);
    p->sending = BL_FILE_TO_START;
    p->n_read = p->read_crc = 0;
}

static bool open_output(bl_traffic *t, bl_traffic_peer *p)
{
    const char *path = p->out.path;
    if (!p->out.file)
        return t->config.open_output(t->config.context, p->user, &p->out, &t->error);
    /* It sends its file again. */
    return !strcmp(path, "-") ||
           (bl_output_close(&p->out, &t->error) && bl_output_open(&p->out, path, &t->error));
}

static void take_message(bl_traffic *t, bl_traffic_peer *p, const bl_message *m)
{
    if (m->kind == IP_PACKET && t->tun >= 0) {
        bl_ip_learn_source(&p->addresses, m->data, m->n_bytes);
        const bool written = write(t->tun, m->data, m->n_bytes) == m->n_bytes;
        *(written ? &t->n_ip_received : &t->n_ip_dropped) += 1;
    } else if (m->kind == FILE_START && !t->failed) {
        t->failed = !open_output(t, p);
        p->receiving = !t->failed;
        p->received = false;
        p->n_written = p->written_crc = 0;
        if (p->receiving)
            bl_output_start(&p->out);
    } else if (m->kind == FILE_DATA && p->receiving) {
        p->n_written += m->n_bytes;
        p->written_crc = bl_crc32(p->written_crc, m->data, m->n_bytes);
        bl_output_write(&p->out, m->data, m->n_bytes);
        t->failed |= !bl_output_flush(&p->out, &t->error);
    } else if (m->kind == FILE_END && p->receiving && m->n_bytes == END_BYTES) {
        p->receiving = false;
        p->received =
            bl_get_le(m->data, 8) == p->n_written && bl_get_le(m->data + 8, 4) == p->written_crc;
        emit(t, p, BL_TRAFFIC_RECEIVED);
    }
}

/* A pipe that has any room takes a whole message, which is shorter than PIPE_BUF. */
static bool would_block(bl_traffic *t, bl_traffic_peer *p, const bl_message *m)
{
    if (!t->host || m->kind != FILE_DATA || !p->out.file ||
        poll(&(struct pollfd){fileno(p->out.file), POLLOUT, 0}, 1, 0) != 0) {
        p->blocked_since_s = 0;
        return false;
    }
    if (!p->blocked_since_s)
        p->blocked_since_s = bl_now_s();
    if (!p->told_blocked && bl_now_s() - p->blocked_since_s > blocked_notice_s) {
        p->told_blocked = true;
        emit(t, p, BL_TRAFFIC_BLOCKED);
    }
    return true;
}

/* Empties the streams into the outputs, and follows restarts. A failure shows in the next fill. */
static void deliver(bl_traffic *t)
{
    for (; t->n_peers < t->config.n_streams && t->streams[t->n_peers].n_restarts_asked;
         t->n_peers++)
        t->peers[t->n_peers].arq = &t->streams[t->n_peers];
    for (bl_traffic_peer *p = t->peers; p < t->peers + t->n_peers; p++) {
        for (bl_message message; bl_arq_peek(p->arq, &message) && !would_block(t, p, &message);
             bl_arq_pop(p->arq, &message))
            take_message(t, p, &message);
        if (bl_arq_follow_restart(p->arq))
            restart(t, p);
    }
}

static void wake(void *traffic)
{
    bl_traffic *t = traffic;
    if (t->host)
        bl_wakeup_signal(t->host);
    else
        deliver(t);
}

bl_arq_host bl_traffic_host(bl_traffic *t)
{
    return (bl_arq_host){t->streams, wake, t};
}

/* Returns the count, 0 at the end, or -1 with errno set. */
static ssize_t read_chunk(const bl_traffic *t, const bl_traffic_peer *p, uint8_t *chunk)
{
    const ssize_t n = pread(t->in, chunk, CHUNK_BYTES, (off_t)p->n_read);
    if (n >= 0 || errno != ESPIPE)
        return n;
    errno = EAGAIN;
    return poll(&(struct pollfd){t->in, POLLIN, 0}, 1, 0) > 0 ? read(t->in, chunk, CHUNK_BYTES)
                                                              : -1;
}

static bool send_file(bl_traffic *t, bl_traffic_peer *p, bl_error *error)
{
    if (p->sending == BL_FILE_TO_START && bl_arq_put(p->arq, FILE_START, NULL, 0))
        p->sending = BL_FILE_SENDING;
    while (p->sending == BL_FILE_SENDING && bl_arq_n_queued(p->arq) < FILE_QUEUE_BYTES) {
        uint8_t chunk[CHUNK_BYTES];
        const ssize_t n = read_chunk(t, p, chunk);
        if (n < 0)
            return errno == EAGAIN || errno == EINTR ||
                   bl_fail(error, "cannot read %s: %s", t->config.in_path, strerror(errno));
        p->n_read += n;
        p->read_crc = bl_crc32(p->read_crc, chunk, n);
        if (n == 0) {
            bl_put_le(chunk, p->n_read, 8);
            bl_put_le(chunk + 8, p->read_crc, 4);
            p->sending = BL_FILE_QUEUED;
        }
        bl_arq_put(p->arq, n ? FILE_DATA : FILE_END, chunk, n ? (int)n : END_BYTES);
        p->end_offset = p->arq->n_put;
    }
    if (p->sending == BL_FILE_QUEUED && p->arq->n_acked >= p->end_offset) {
        p->sending = BL_FILE_SENT;
        emit(t, p, BL_TRAFFIC_SENT);
    }
    return true;
}

/* As a switch does: to the peer that last used the address, or else to all. */
static void route(bl_traffic *t, const uint8_t *packet, int n_bytes)
{
    bool known = false, queued = false;
    for (const bl_traffic_peer *p = t->peers; p < t->peers + t->n_peers; p++)
        known |= p->arq->connected && bl_ip_is_destination(&p->addresses, packet, n_bytes);
    for (bl_traffic_peer *p = t->peers; p < t->peers + t->n_peers; p++)
        if (p->arq->connected && (!known || bl_ip_is_destination(&p->addresses, packet, n_bytes)))
            queued |= bl_arq_put(p->arq, IP_PACKET, packet, n_bytes);
    *(queued ? &t->n_ip_sent : &t->n_ip_dropped) += 1;
}

static bool fill(bl_traffic *t, bl_error *error)
{
    const int tun = t->tun;
    uint8_t packet[BL_MAX_MESSAGE_BYTES + 1];
    ssize_t n = 0;
    for (int i = 0;
         tun >= 0 && i < MAX_PACKETS_PER_FILL && (n = read(tun, packet, sizeof packet)) > 0; i++)
        route(t, packet, (int)n);
    if (n < 0 && errno != EAGAIN && errno != EINTR)
        return bl_fail(error, "the TUN device %s is gone: %s", t->tun_name, strerror(errno));
    for (bl_traffic_peer *p = t->peers; t->in >= 0 && p < t->peers + t->n_peers; p++)
        if (!send_file(t, p, error))
            return false;
    return !t->failed || bl_fail(error, "%s", t->error.message);
}

bool bl_traffic_fill(bl_traffic *t, bl_error *error)
{
    if (t->host)
        bl_wakeup_signal(t->host);
    return t->host || fill(t, error);
}

void bl_traffic_hand_over(bl_traffic *t, bl_wakeup *host)
{
    t->host = host;
}

bool bl_traffic_serve(bl_traffic *t, bl_error *error)
{
    deliver(t);
    return fill(t, error);
}

bool bl_traffic_finish(bl_traffic *t)
{
    t->host = NULL;
    deliver(t);
    for (int i = 0; i < t->n_peers; i++)
        report_unfinished(t, &t->peers[i]);
    return !t->incomplete;
}
