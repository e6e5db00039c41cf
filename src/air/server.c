#include "air/server.h"

#include "core/error.h"
#include "core/thread.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { MAX_CONNECTIONS = BL_MAX_NODES + 16 };

typedef enum { ASKING, WAITING, ANSWERING } phase;

typedef struct {
    int fd, node;
    phase phase;
    size_t n_moved; /* of the request or the reply, samples included */
    double asked_s;
    bl_air_request request;
    bl_air_reply reply;
    bl_cf32 samples[BL_MAX_ANTENNAS * BL_AIR_MAX_SAMPLES];
} connection;

struct bl_air_server {
    bl_air_scheduler scheduler;
    bl_air_notice *notice;
    void *context;
    int listener;
    struct sockaddr_un address;
    connection *connections[MAX_CONNECTIONS];
    int n_connections;
    bool asked_for_priority;
};

bl_air_server *bl_air_server_create(const bl_air_scenario *scenario, bl_air_notice *notice,
                                    void *context, bl_error *error)
{
    bl_air_server *s = calloc(1, sizeof *s);
    if (!s)
        bl_error_raise(BL_ERROR_MEMORY, error, "out of memory");
    if (!s || !bl_air_scheduler_init(&s->scheduler, scenario, error)) {
        free(s);
        return NULL;
    }
    s->notice = notice;
    s->context = context;
    s->listener = -1;
    return s;
}

static void hang_up(bl_air_server *s, int i)
{
    connection *c = s->connections[i];
    if (c->node >= 0) {
        bl_air_scheduler_leave(&s->scheduler, c->node);
        if (s->notice)
            s->notice(s->context, c->node, false, s->scheduler.members[c->node].now_s);
    }
    close(c->fd);
    free(c);
    s->connections[i] = s->connections[--s->n_connections];
}

void bl_air_server_destroy(bl_air_server *s)
{
    if (!s)
        return;
    s->notice = NULL;
    while (s->n_connections)
        hang_up(s, 0);
    if (s->listener >= 0) {
        unlink(s->address.sun_path);
        close(s->listener);
    }
    bl_air_scheduler_free(&s->scheduler);
    free(s);
}

bl_air_scheduler *bl_air_server_scheduler(bl_air_server *server)
{
    return &server->scheduler;
}

bool bl_air_server_listen(bl_air_server *s, const char *name, bl_error *error)
{
    if (!bl_air_address(name, &s->address, error))
        return false;
    const struct sockaddr *address = (const struct sockaddr *)&s->address;
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return bl_fail(error, "cannot open the air '%s': %s", name, strerror(errno));
    /* A socket that nobody answers on was left by an air that was killed. */
    const bool taken = connect(fd, address, sizeof s->address) == 0 || errno == EAGAIN;
    if (!taken && errno == ECONNREFUSED)
        unlink(s->address.sun_path);
    if (!taken && bind(fd, address, sizeof s->address) == 0 && listen(fd, MAX_CONNECTIONS) == 0) {
        s->listener = fd;
        return true;
    }
    bl_error_set(error, "cannot open the air '%s': %s", name,
                 taken ? "one of that name is running" : strerror(errno));
    close(fd);
    return false;
}

/* Takes the socket over, and closes it if there is no room. */
static bool adopt(bl_air_server *s, int fd)
{
    connection *c = s->n_connections < MAX_CONNECTIONS ? calloc(1, sizeof *c) : NULL;
    if (!c) {
        close(fd);
        return false;
    }
    c->fd = fd;
    c->node = -1;
    s->connections[s->n_connections++] = c;
    return true;
}

int bl_air_server_connect(bl_air_server *s, bl_error *error)
{
    int ends[2] = {-1, -1};
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0 && adopt(s, ends[0]))
        return ends[1];
    bl_error_set(error, "cannot connect to the air: %s", strerror(errno));
    if (ends[1] >= 0)
        close(ends[1]);
    return -1;
}

/* The bytes of samples that go with the message in transit. */
static size_t sample_bytes(const bl_air_server *s, const connection *c)
{
    if (c->node < 0)
        return 0;
    const bl_air_member *member = &s->scheduler.members[c->node];
    if (c->phase == ANSWERING)
        return (size_t)c->reply.n_samples * member->n_rx * sizeof(bl_cf32);
    const bool has_samples = c->n_moved >= sizeof c->request && c->request.verb == BL_AIR_WRITE;
    const int n_samples = BL_CLAMP(c->request.n_samples, 0, BL_AIR_MAX_SAMPLES);
    return has_samples ? (size_t)n_samples * member->n_tx * sizeof(bl_cf32) : 0;
}

/* Moves the message as far as the socket allows. Returns false if the node has gone. */
static bool move(const bl_air_server *s, connection *c)
{
    const bool out = c->phase == ANSWERING;
    const size_t n_header = out ? sizeof c->reply : sizeof c->request;
    while (c->n_moved < n_header + sample_bytes(s, c)) {
        const bool in_header = c->n_moved < n_header;
        char *at = in_header ? (out ? (char *)&c->reply : (char *)&c->request) + c->n_moved
                             : (char *)c->samples + (c->n_moved - n_header);
        const size_t n_left = n_header + (in_header ? 0 : sample_bytes(s, c)) - c->n_moved;
        const ssize_t n = out ? send(c->fd, at, n_left, MSG_DONTWAIT | MSG_NOSIGNAL)
                              : recv(c->fd, at, n_left, MSG_DONTWAIT);
        if (n <= 0)
            return n < 0 && (errno == EAGAIN || errno == EINTR);
        c->n_moved += (size_t)n;
        if (!out && c->n_moved >= sizeof c->request.magic && c->request.magic != BL_AIR_MAGIC)
            return false;
    }
    c->n_moved = 0;
    c->phase = out ? ASKING : WAITING;
    c->asked_s = bl_now_s();
    return true;
}

static bool try_to_answer(bl_air_server *s, connection *c, double now_s)
{
    const bool was_outside = c->node < 0;
    bl_air_scheduler_answer(&s->scheduler, &c->node, &c->request, &c->reply, c->samples);
    if (was_outside && c->node >= 0 && s->notice)
        s->notice(s->context, c->node, true, s->scheduler.members[c->node].now_s);
    if (c->reply.status == BL_AIR_NOT_YET && now_s < c->asked_s + BL_AIR_PATIENCE_MS * 1e-3)
        return false;
    c->phase = ANSWERING;
    move(s, c); /* the next poll shows a failure again */
    return true;
}

/* How long until the wall clock lets a paced request through. */
static double idle_s(const bl_air_server *s)
{
    const bl_air_scheduler *scheduler = &s->scheduler;
    double wait_s = 0.02;
    for (int i = 0; scheduler->scenario->paced && scheduler->started && i < s->n_connections; i++)
        if (s->connections[i]->phase == WAITING && s->connections[i]->node >= 0)
            wait_s =
                fmin(wait_s, scheduler->start_wall_s +
                                 scheduler->members[s->connections[i]->node].now_s - bl_now_s());
    return fmax(wait_s, 0);
}

int bl_air_server_step(bl_air_server *s)
{
    static const short interests[] = {[ASKING] = POLLIN, [WAITING] = 0, [ANSWERING] = POLLOUT};
    struct pollfd polled[MAX_CONNECTIONS + 1];
    const int n = s->n_connections;
    for (int i = 0; i < n; i++)
        polled[i] = (struct pollfd){s->connections[i]->fd, interests[s->connections[i]->phase], 0};
    polled[n] = (struct pollfd){s->listener, POLLIN, 0};
    ppoll(polled, n + 1, &(struct timespec){.tv_nsec = (long)(idle_s(s) * 1e9)}, NULL);

    for (int i = n - 1; i >= 0; i--)
        if (polled[i].revents &&
            (s->connections[i]->phase == WAITING || !move(s, s->connections[i])))
            hang_up(s, i);
    const int newcomer = polled[n].revents ? accept4(s->listener, NULL, NULL, SOCK_CLOEXEC) : -1;
    if (newcomer >= 0)
        adopt(s, newcomer);

    if (s->scheduler.scenario->paced && s->scheduler.started && !s->asked_for_priority) {
        s->asked_for_priority = true;
        bl_thread_go_real_time(pthread_self(), BL_PRIORITY_AIR);
    }

    /* Even a request that must wait moves its node's time on, and may free an earlier one. */
    const double now_s = bl_now_s();
    for (int n_idle_rounds = 0; n_idle_rounds < 2; n_idle_rounds++)
        for (int i = 0; i < s->n_connections; i++)
            if (s->connections[i]->phase == WAITING && try_to_answer(s, s->connections[i], now_s))
                n_idle_rounds = 0;
    return s->n_connections;
}
