#include "common/traffic.h"

#include "coding/checksum.h"
#include "core/numeric.h"
#include "output/events.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* These go on the air. */
enum { IP_PACKET = 1, FILE_START, FILE_DATA, FILE_END };

/* Files leave a quarter of the stream's buffer to IP. */
enum { CHUNK_BYTES = 1024, FILE_QUEUE_BYTES = BL_ARQ_WINDOW_BYTES * 3 / 4, END_BYTES = 12 };

static const char placeholder[] = "{user}";

bool traffic_open(traffic *t, const cli_options *o, bool is_base, bl_output *events,
                  bl_file_set *files, bl_error *error)
{
    *t = (traffic){.options = o,
                   .events = events,
                   .files = files,
                   .in = -1,
                   .tun = -1,
                   .peers = calloc(is_base ? BL_MAX_PEERS : 1, sizeof(traffic_peer))};
    if (!t->peers)
        return bl_fail(error, "out of memory");
    bl_file_set_add(files, o->in, false);
    if (o->in &&
        (t->in = strcmp(o->in, "-") ? open(o->in, O_RDONLY | O_CLOEXEC) : dup(STDIN_FILENO)) < 0)
        return bl_fail(error, "cannot read %s: %s", o->in, strerror(errno));
    char byte;
    if (o->in && pread(t->in, &byte, 1, 0) < 0 && (is_base || errno != ESPIPE))
        return bl_fail(error, "cannot read %s: %s", o->in,
                       errno == ESPIPE
                           ? "the base sends it to each mobile, so it must be a file and not a pipe"
                           : strerror(errno));
    const char *mark = o->out ? strstr(o->out, placeholder) : NULL;
    if (mark && strstr(mark + 1, placeholder))
        return bl_fail(error, "--out may hold %s once", placeholder);
    return (!o->out || mark || cli_open_output(&t->first_out, o->out, files, error)) &&
           (!o->tun || (t->tun = bl_tun_open(o->tun, error)) >= 0);
}

bool traffic_close(traffic *t, bl_error *error)
{
    if (!t->peers)
        return true;
    bool ok = bl_output_close(&t->first_out, error);
    for (traffic_peer *p = t->peers; p < t->peers + t->n_peers; p++) {
        ok &= bl_output_close(&p->out, error);
        free(p->out_path);
    }
    if (t->in >= 0)
        close(t->in);
    if (t->tun >= 0)
        close(t->tun);
    free(t->peers);
    return ok;
}

traffic_peer *traffic_find(traffic *t, int user)
{
    for (traffic_peer *p = t->peers; p < t->peers + t->n_peers; p++)
        if (p->user == user)
            return p;
    return NULL;
}

static void *on_start(void *context, void *previous, int user, bl_arq *stream)
{
    traffic *t = context;
    traffic_peer *p = previous ? previous : &t->peers[t->n_peers++];
    p->user = user;
    p->stream = stream;
    p->receiving = false;
    /* The other end has restarted, so whatever it had of the file is gone. */
    if (p->n_read && lseek(t->in, 0, SEEK_CUR) < 0)
        t->failed =
            !bl_fail(&t->error, "the base restarted, and %s cannot be sent again", t->options->in);
    p->sending = TO_START;
    p->n_read = p->read_crc = 0;
    return p;
}

static bool is_free(const bl_file_set *files, const char *path, bl_error *error)
{
    bl_file_set with_path = *files;
    bl_file_set_add(&with_path, path, true);
    return bl_file_set_check(&with_path, error);
}

static bool open_own_output(traffic *t, traffic_peer *p)
{
    const char *name = t->options->out, *mark = name ? strstr(name, placeholder) : NULL;
    if (p->out.file) { /* it sends its file again */
        const char *path = p->out.path;
        return !strcmp(path, "-") ||
               (bl_output_close(&p->out, &t->error) && bl_output_open(&p->out, path, &t->error));
    }
    if (!mark) {
        if (!t->first_out.file)
            cli_warn("a file is coming, but is not kept: %s",
                     name ? "put {user} in the name after --out" : "give --out");
        p->out = t->first_out;
        t->first_out = (bl_output){0};
        return true;
    }
    if (asprintf(&p->out_path, "%.*s%d%s", (int)(mark - name), name, p->user,
                 mark + strlen(placeholder)) < 0) {
        p->out_path = NULL;
        return bl_fail(&t->error, "out of memory");
    }
    return bl_output_open(&p->out, p->out_path, &t->error) &&
           is_free(t->files, p->out_path, &t->error) &&
           (!t->options->run_files || is_free(t->options->run_files, p->out_path, &t->error));
}

static void tell_file(traffic *t, const traffic_peer *p, const char *direction, uint64_t n_bytes,
                      bool ok)
{
    cli_note(t->options, "User %d: %s a file of %ju bytes%s.", p->user, direction,
             (uintmax_t)n_bytes, ok ? "" : ", DAMAGED");
    bl_event_write(t->events, "file",
                   json_pack("{s:i, s:s, s:I, s:b}", "user", p->user, "direction", direction,
                             "bytes", (json_int_t)n_bytes, "ok", ok));
}

static bool is_at(const traffic_peer *p, const bl_ip_address *address)
{
    for (int i = 0; i < BL_MIN(p->n_addresses, TRAFFIC_ADDRESSES); i++)
        if (p->addresses[i].n_bytes == address->n_bytes &&
            !memcmp(p->addresses[i].bytes, address->bytes, address->n_bytes))
            return true;
    return false;
}

static void on_message(void *context, void *peer, int kind, const uint8_t *data, int n_bytes)
{
    traffic *t = context;
    traffic_peer *p = peer;
    if (kind == IP_PACKET && t->tun >= 0) {
        const bl_ip_address source = bl_ip_address_of(data, n_bytes, false);
        if (source.n_bytes && !is_at(p, &source))
            p->addresses[p->n_addresses++ % TRAFFIC_ADDRESSES] = source;
        *(write(t->tun, data, n_bytes) == n_bytes ? &t->n_ip_received : &t->n_ip_dropped) += 1;
    } else if (kind == FILE_START && !t->failed) {
        t->failed = !open_own_output(t, p);
        p->receiving = !t->failed;
        p->received = false;
        p->n_written = p->written_crc = 0;
        if (p->receiving)
            bl_output_start(&p->out);
    } else if (kind == FILE_DATA && p->receiving) {
        p->n_written += n_bytes;
        p->written_crc = bl_crc32(p->written_crc, data, n_bytes);
        bl_output_write(&p->out, data, n_bytes);
        t->failed |= !bl_output_flush(&p->out, &t->error);
    } else if (kind == FILE_END && p->receiving && n_bytes == END_BYTES) {
        p->receiving = false;
        p->received =
            bl_get_le(data, 8) == p->n_written && bl_get_le(data + 8, 4) == p->written_crc;
        tell_file(t, p, "received", p->n_written, p->received);
    }
}

bl_arq_user traffic_stream_user(traffic *t)
{
    return (bl_arq_user){t, on_start, on_message};
}

/* Returns the count, 0 at the end, or -1 with errno set. */
static ssize_t read_chunk(const traffic *t, const traffic_peer *p, uint8_t *chunk)
{
    const ssize_t n = pread(t->in, chunk, CHUNK_BYTES, (off_t)p->n_read);
    if (n >= 0 || errno != ESPIPE)
        return n;
    errno = EAGAIN;
    return poll(&(struct pollfd){t->in, POLLIN, 0}, 1, 0) > 0 ? read(t->in, chunk, CHUNK_BYTES)
                                                              : -1;
}

static bool send_file(traffic *t, traffic_peer *p, bl_error *error)
{
    if (p->sending == TO_START && bl_arq_put(p->stream, FILE_START, NULL, 0))
        p->sending = SENDING;
    while (p->sending == SENDING && p->stream->n_queued < FILE_QUEUE_BYTES) {
        uint8_t chunk[CHUNK_BYTES];
        const ssize_t n = read_chunk(t, p, chunk);
        if (n < 0)
            return errno == EAGAIN || errno == EINTR ||
                   bl_fail(error, "cannot read %s: %s", t->options->in, strerror(errno));
        p->n_read += n;
        p->read_crc = bl_crc32(p->read_crc, chunk, n);
        if (n == 0) {
            bl_put_le(chunk, p->n_read, 8);
            bl_put_le(chunk + 8, p->read_crc, 4);
            p->sending = QUEUED;
        }
        bl_arq_put(p->stream, n ? FILE_DATA : FILE_END, chunk, n ? (int)n : END_BYTES);
        p->end_offset = p->stream->n_acked + p->stream->n_queued;
    }
    if (p->sending == QUEUED && p->stream->n_acked >= p->end_offset) {
        p->sending = SENT;
        tell_file(t, p, "sent", p->n_read, true);
    }
    return true;
}

/* As a switch does: to the mobile that last used the address, or else to all. */
static void route(traffic *t, const uint8_t *packet, int n_bytes)
{
    const bl_ip_address destination = bl_ip_address_of(packet, n_bytes, true);
    bool known = false, queued = false;
    for (const traffic_peer *p = t->peers; p < t->peers + t->n_peers; p++)
        known |= p->present && is_at(p, &destination);
    for (traffic_peer *p = t->peers; p < t->peers + t->n_peers; p++)
        if (p->present && (!known || is_at(p, &destination)))
            queued |= bl_arq_put(p->stream, IP_PACKET, packet, n_bytes);
    *(queued ? &t->n_ip_sent : &t->n_ip_dropped) += 1;
}

bool traffic_pump(traffic *t, bl_error *error)
{
    uint8_t packet[BL_MAX_MESSAGE_BYTES + 1];
    ssize_t n = 0;
    for (int i = 0; t->tun >= 0 && i < 1000 && (n = read(t->tun, packet, sizeof packet)) > 0; i++)
        route(t, packet, (int)n);
    if (n < 0 && errno != EAGAIN && errno != EINTR)
        return bl_fail(error, "the TUN device %s is gone: %s", t->options->tun, strerror(errno));
    for (traffic_peer *p = t->peers; t->in >= 0 && p < t->peers + t->n_peers; p++)
        if (!send_file(t, p, error))
            return false;
    return !t->failed || bl_fail(error, "%s", t->error.message);
}

bool traffic_report(const traffic *t)
{
    bool complete = true;
    for (const traffic_peer *p = t->peers; p < t->peers + t->n_peers; p++) {
        const bool unsent = t->in >= 0 && p->sending != SENT,
                   unreceived = p->out.started && !p->received;
        if (unsent)
            cli_warn("incomplete: %s was not sent whole, as user %d's", t->options->in, p->user);
        if (unreceived)
            cli_warn("incomplete: %s holds only %ju bytes of its file", p->out.path,
                     (uintmax_t)p->n_written);
        complete &= !unsent && !unreceived;
    }
    return complete;
}
