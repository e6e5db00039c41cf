#include "api/datagrams.h"

#include "output/endpoint.h"
#include "output/tun.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

enum { WAIT_MS = 2, BUFFER_BYTES = 1 << 22 };

static bool open_udp(bl_datagrams *d, const bl_options *o, bool to_air, bl_error *error)
{
    bl_endpoint end;
    if (!bl_endpoint_parse(&end, o->udp, error))
        return false;
    if (!to_air && !bl_endpoint_port(&end))
        return bl_fail(error, "nothing can be sent to port 0");
    d->fd = socket(end.address.ss_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (d->fd < 0)
        return bl_fail_as(IO, error, "cannot make a socket: %s", strerror(errno));
    d->name = o->udp;
    struct sockaddr *address = (struct sockaddr *)&end.address;
    /* The system may grant less. */
    setsockopt(d->fd, SOL_SOCKET, to_air ? SO_RCVBUF : SO_SNDBUF, &(int){BUFFER_BYTES},
               sizeof(int));
    if (to_air ? bind(d->fd, address, end.n_bytes) || getsockname(d->fd, address, &end.n_bytes)
               : connect(d->fd, address, end.n_bytes))
        return bl_fail_as(IO, error, "cannot %s %s: %s", to_air ? "listen on" : "send to", o->udp,
                          strerror(errno));
    if (to_air)
        bl_note(o, "Listening on UDP port %d.", bl_endpoint_port(&end));
    return true;
}

bool bl_datagrams_open(bl_datagrams *d, const bl_options *o, bool to_air, bl_error *error)
{
    d->options = o;
    if (o->udp && o->tun)
        return bl_fail(error, "give either {{udp}} or {{tun}}");
    if (o->udp)
        return open_udp(d, o, to_air, error) || bl_fail_in(error, "{{udp}}");
    if (o->tun && (d->fd = bl_tun_open_half(o->tun, to_air, error)) < 0)
        return false;
    d->name = o->tun;
    return true;
}

bool bl_datagrams_open_both_ways(bl_traffic *traffic, const bl_options *o, bl_error *error)
{
    const size_t n_first = strcspn(o->udp, ",");
    bl_options local = *o;
    bl_datagrams d = {0};
    bl_endpoint own, to = {0};
    local.udp = bl_arena_printf(&traffic->arena, "%.*s", (int)n_first, o->udp);
    traffic->udp_peer_is_fixed = o->udp[n_first];
    bool ok = bl_arena_check(&traffic->arena, error) && bl_endpoint_parse(&own, local.udp, error);
    if (ok && traffic->udp_peer_is_fixed)
        ok = bl_endpoint_parse(&to, o->udp + n_first + 1, error) &&
             (bl_endpoint_port(&to) || bl_fail(error, "nothing can be sent to port 0")) &&
             (to.address.ss_family == own.address.ss_family ||
              bl_fail(error, "both addresses must be IPv4, or both IPv6")) &&
             (memcmp(&to.address, &own.address, to.n_bytes) != 0 ||
              bl_fail(error, "it would send to itself"));
    ok = ok && open_udp(&d, &local, true, error);
    traffic->udp = d.name ? d.fd : -1;
    traffic->udp_peer = to.address;
    traffic->udp_peer_bytes = to.n_bytes;
    return ok || bl_fail_in(error, "{{udp}}");
}

bool bl_datagrams_take(bl_datagrams *d, uint8_t *data, size_t max_bytes, size_t *n_bytes,
                       bl_error *error)
{
    uint8_t whole[1 << 16];
    *n_bytes = 0;
    if (poll(&(struct pollfd){.fd = d->fd, .events = POLLIN}, 1, WAIT_MS) < 1)
        return true;
    const ssize_t n = read(d->fd, whole, sizeof whole);
    if (n < 0)
        return errno == EAGAIN || errno == EINTR ||
               bl_fail_as(IO, error, "cannot read from %s: %s", d->name, strerror(errno));
    if (n > 0 && (size_t)n <= max_bytes)
        memcpy(data, whole, *n_bytes = (size_t)n);
    else if (!d->n_dropped++)
        bl_warn(d->options,
                "dropping a datagram of %zd bytes, and any others that are not of 1 to %zu", n,
                max_bytes);
    return true;
}

void bl_datagrams_give(bl_datagrams *d, const uint8_t *data, size_t n_bytes)
{
    ssize_t n = write(d->fd, data, n_bytes);
    /* That refusal was an earlier datagram's, from before anyone listened. */
    if (n < 0 && errno == ECONNREFUSED) {
        d->n_dropped++;
        n = write(d->fd, data, n_bytes);
    }
    d->n_dropped += n != (ssize_t)n_bytes;
}

void bl_datagrams_summarise(const bl_datagrams *d, json_t *fields)
{
    if (d->name)
        json_object_set_new(fields, "datagrams_dropped", json_integer((json_int_t)d->n_dropped));
    if (d->n_dropped)
        bl_warn(d->options, "%ju datagram(s) were dropped", (uintmax_t)d->n_dropped);
}

void bl_datagrams_close(bl_datagrams *d)
{
    if (d->name)
        close(d->fd);
    d->name = NULL;
}
