#include "mac/traffic.h"

#include "coding/checksum.h"
#include "core/error.h"
#include "core/numeric.h"
#include "core/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* These go on the air. */
enum { IP_PACKET = 1, FILE_START, FILE_DATA, FILE_END, FILE_VERDICT, DATAGRAM, FILLER };

enum {
    CHUNK_BYTES = 1024,
    LINK_CHUNK_BYTES = 4000,
    LENGTH_BYTES = 8,
    MAX_BURST_QUEUES =
        16, /* IP packets are dropped beyond so many times the queue that the MAC asks for */
    MAX_PACKETS_PER_FILL = 1000, /* so that a flood cannot hold up the files */
};

static const double blocked_notice_s = 1;
static const double codel_interval_s = 0.03; /* a few round trips */

static off_t size_of(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISREG(status.st_mode) ? status.st_size : 0;
}

bool bl_traffic_open(bl_traffic *t, const bl_traffic_config *config, bl_error *error)
{
    const char *path = config->in_path;
    *t = (bl_traffic){.config = *config, .in = -1, .tun = -1, .udp = -1};
    t->streams = bl_arq_create(&t->arena, config->n_streams, config->sizes);
    t->peers = BL_NEW(&t->arena, bl_traffic_peer, config->n_streams);
    if (!bl_arena_check(&t->arena, error))
        return false;
    if (!path)
        return true;
    char byte;
    t->in = strcmp(path, "-") ? open(path, O_RDONLY | O_CLOEXEC) : dup(STDIN_FILENO);
    t->in_bytes = t->in >= 0 ? size_of(t->in) : 0;
    if (t->in >= 0 &&
        (pread(t->in, &byte, 1, 0) >= 0 || (config->n_streams == 1 && errno == ESPIPE)))
        return true;
    return bl_fail(error, "cannot read %s: %s", path,
                   errno == ESPIPE
                       ? "the base sends it to each mobile, so it must be a file and not a pipe"
                       : strerror(errno));
}

static bool confirms(const bl_traffic *t)
{
    return t->config.close_output != NULL;
}

static bool close_output(const bl_traffic *t, bl_traffic_peer *p, bool is_whole, bl_error *error)
{
    return confirms(t) ? t->config.close_output(t->config.context, &p->out, is_whole, error)
                       : bl_output_close(&p->out, error);
}

bool bl_traffic_close(bl_traffic *t, bl_error *error)
{
    if (!t->config.n_streams)
        return true;
    bool ok = true;
    for (int i = 0; i < t->n_peers; i++)
        ok &= close_output(t, &t->peers[i], false, error);
    if (t->in >= 0)
        close(t->in);
    if (t->tun >= 0)
        close(t->tun);
    if (t->udp >= 0)
        close(t->udp);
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
    const bool cut_short = (p->out.started || (confirms(t) && p->receiving)) && !p->received;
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
    p->has_answered = false;
    /* The other end has restarted, so whatever it had of the file is gone. */
    if (p->n_read && lseek(t->in, 0, SEEK_CUR) < 0)
        t->failed = !bl_fail(&t->error, "the other end restarted, and %s cannot be sent again",
                             t->config.in_path);
    p->sending = BL_FILE_TO_START;
    p->n_read = p->read_crc = 0;
    sha256_init(&p->read_hash);
}

static bool open_output(bl_traffic *t, bl_traffic_peer *p)
{
    const char *path = p->out.path;
    if (confirms(t) && !close_output(t, p, false, &t->error))
        return false;
    if (!p->out.file)
        return t->config.open_output(t->config.context, p->user, &p->out, &t->error);
    /* It sends its file again. */
    return !strcmp(path, "-") ||
           (bl_output_close(&p->out, &t->error) && bl_output_open(&p->out, path, &t->error));
}

/* Writes what ends a file: its length, and its SHA-256 or CRC-32. Returns the count of bytes. */
static int write_end(const bl_traffic *t, uint64_t n_bytes, uint32_t crc, struct sha256_ctx *hash,
                     uint8_t *end)
{
    bl_put_le(end, n_bytes, LENGTH_BYTES);
    if (confirms(t))
        sha256_digest(hash, SHA256_DIGEST_SIZE, end + LENGTH_BYTES);
    else
        bl_put_le(end + LENGTH_BYTES, crc, BL_CRC32_BYTES);
    return LENGTH_BYTES + (confirms(t) ? SHA256_DIGEST_SIZE : BL_CRC32_BYTES);
}

static void take_end(bl_traffic *t, bl_traffic_peer *p, const bl_message *m)
{
    uint8_t end[LENGTH_BYTES + SHA256_DIGEST_SIZE];
    const int n_bytes = write_end(t, p->n_written, p->written_crc, &p->written_hash, end);
    bool is_kept = m->n_bytes == n_bytes && !memcmp(m->data, end, n_bytes);
    if (confirms(t)) {
        is_kept &= p->out.file != NULL;
        t->failed |= !close_output(t, p, is_kept, &t->error);
        is_kept &= !t->failed;
        /* Files and datagrams leave room for this. */
        bl_arq_put(p->arq, FILE_VERDICT, &(uint8_t){is_kept}, 1);
    }
    p->receiving = false;
    p->received = is_kept;
    p->has_answered = true;
    emit(t, p, BL_TRAFFIC_RECEIVED);
}

static void give_datagram(bl_traffic *t, const bl_message *m)
{
    const bool given =
        t->udp_peer_bytes && sendto(t->udp, m->data, m->n_bytes, 0, (struct sockaddr *)&t->udp_peer,
                                    t->udp_peer_bytes) == m->n_bytes;
    *(given ? &t->n_datagrams_received : &t->n_datagrams_dropped) += 1;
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
        sha256_init(&p->written_hash);
        if (p->receiving)
            bl_output_start(&p->out);
    } else if (m->kind == FILE_DATA && p->receiving) {
        p->n_written += m->n_bytes;
        if (confirms(t))
            sha256_update(&p->written_hash, m->n_bytes, m->data);
        else
            p->written_crc = bl_crc32(p->written_crc, m->data, m->n_bytes);
        bl_output_write(&p->out, m->data, m->n_bytes);
        t->failed |= !bl_output_flush(&p->out, &t->error);
    } else if (m->kind == FILE_END && p->receiving) {
        take_end(t, p, m);
    } else if (m->kind == FILE_VERDICT && m->n_bytes == 1 && p->sending == BL_FILE_QUEUED) {
        p->sending = m->data[0] ? BL_FILE_SENT : BL_FILE_REFUSED;
        if (m->data[0])
            emit(t, p, BL_TRAFFIC_SENT);
    } else if (m->kind == DATAGRAM && t->udp >= 0) {
        give_datagram(t, m);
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
    const size_t n_wanted = confirms(t) ? LINK_CHUNK_BYTES : CHUNK_BYTES;
    const ssize_t n = pread(t->in, chunk, n_wanted, (off_t)p->n_read);
    if (n >= 0 || errno != ESPIPE)
        return n;
    errno = EAGAIN;
    return poll(&(struct pollfd){t->in, POLLIN, 0}, 1, 0) > 0 ? read(t->in, chunk, n_wanted) : -1;
}

/* For what can wait. A quarter of the window is left to IP. */
static bool wants_more(const bl_arq *arq)
{
    const int max_unsent = arq->max_unsent;
    return bl_arq_n_queued(arq) < arq->sizes.window_bytes * 3 / 4 &&
           (!max_unsent || bl_arq_n_unsent(arq) < max_unsent);
}

static bool send_file(bl_traffic *t, bl_traffic_peer *p, bl_error *error)
{
    if (p->sending == BL_FILE_TO_START && bl_arq_put(p->arq, FILE_START, NULL, 0))
        p->sending = BL_FILE_SENDING;
    while (p->sending == BL_FILE_SENDING && wants_more(p->arq)) {
        uint8_t chunk[LINK_CHUNK_BYTES];
        const ssize_t n = read_chunk(t, p, chunk);
        if (n < 0)
            return errno == EAGAIN || errno == EINTR ||
                   bl_fail(error, "cannot read %s: %s", t->config.in_path, strerror(errno));
        if (!n && size_of(t->in) < t->in_bytes)
            return bl_fail_as(IO, error, "%s shrank while it was sent", t->config.in_path);
        p->n_read += n;
        if (confirms(t))
            sha256_update(&p->read_hash, n, chunk);
        else
            p->read_crc = bl_crc32(p->read_crc, chunk, n);
        bl_arq_put(p->arq, n ? FILE_DATA : FILE_END, chunk,
                   n ? (int)n : write_end(t, p->n_read, p->read_crc, &p->read_hash, chunk));
        p->sending = n ? BL_FILE_SENDING : BL_FILE_QUEUED;
        p->end_offset = p->arq->n_put;
    }
    if (!confirms(t) && p->sending == BL_FILE_QUEUED && p->arq->n_acked >= p->end_offset) {
        p->sending = BL_FILE_SENT;
        emit(t, p, BL_TRAFFIC_SENT);
    }
    return true;
}

static bool queue_packet(bl_traffic_peer *p, const uint8_t *packet, int n_bytes)
{
    const int max_unsent = p->arq->max_unsent, n_unsent = bl_arq_n_unsent(p->arq);
    if (max_unsent && (n_unsent > MAX_BURST_QUEUES * max_unsent ||
                       bl_arq_n_queued(p->arq) > p->arq->sizes.window_bytes * 7 / 8))
        return false;
    /* A file keeps the queue at the MAC's wish and a chunk more. A short packet adds no delay worth
     * a drop. */
    const int target =
        max_unsent + (p->sending == BL_FILE_SENDING ? LINK_CHUNK_BYTES + BL_MESSAGE_HEAD_BYTES : 0);
    return !(max_unsent && n_bytes > CHUNK_BYTES / 4 &&
             bl_codel_drops(&p->codel, n_unsent > target, bl_now_s(), codel_interval_s)) &&
           bl_arq_put(p->arq, IP_PACKET, packet, n_bytes);
}

/* They wait in the socket until there is room, so none is lost here. */
static void send_datagrams(bl_traffic *t, bl_traffic_peer *p)
{
    uint8_t data[BL_MAX_MESSAGE_BYTES];
    struct sockaddr_storage from;
    while (p->arq->connected && wants_more(p->arq)) {
        socklen_t from_bytes = sizeof from;
        const ssize_t n =
            recvfrom(t->udp, data, sizeof data, MSG_TRUNC, (struct sockaddr *)&from, &from_bytes);
        if (n < 0)
            return;
        if (!t->udp_peer_is_fixed) {
            t->udp_peer = from;
            t->udp_peer_bytes = from_bytes;
        }
        *(bl_arq_put(p->arq, DATAGRAM, data, (int)n) ? &t->n_datagrams_sent
                                                     : &t->n_datagrams_dropped) += 1;
    }
}

static void send_filler(bl_traffic_peer *p)
{
    static const uint8_t zeros[LINK_CHUNK_BYTES];
    while (wants_more(p->arq))
        bl_arq_put(p->arq, FILLER, zeros, sizeof zeros);
}

/* As a switch does: to the peer that last used the address, or else to all. */
static void route(bl_traffic *t, const uint8_t *packet, int n_bytes)
{
    bool known = false, queued = false;
    for (const bl_traffic_peer *p = t->peers; p < t->peers + t->n_peers; p++)
        known |= p->arq->connected && bl_ip_is_destination(&p->addresses, packet, n_bytes);
    for (bl_traffic_peer *p = t->peers; p < t->peers + t->n_peers; p++)
        if (p->arq->connected && (!known || bl_ip_is_destination(&p->addresses, packet, n_bytes)))
            queued |= queue_packet(p, packet, n_bytes);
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
    for (bl_traffic_peer *p = t->peers; p < t->peers + t->n_peers; p++) {
        if (t->udp >= 0)
            send_datagrams(t, p);
        if (t->in >= 0 && !send_file(t, p, error))
            return false;
        if (t->config.fills)
            send_filler(p);
    }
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
