#include "monitor/server.h"
#include "monitor/page.h"

#include "output/endpoint.h"
#include "output/status.h"

#include "core/thread.h"

#include <arpa/inet.h>
#include <errno.h>
#include <microhttpd.h>
#include <netdb.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { MAX_STATUS_BYTES = 1 << 17, MAX_CONNECTIONS = 64, TIMEOUT_S = 5, HOST_BYTES = 256 };
enum { MAX_HISTORY_BYTES = 1 << 21, MAX_HISTORY_LINES = 1600 };
/* A page counts as open if it polled within polling_s. It then gets up to linger_s to fetch the
 * last status. Both are empirical: longer ones would delay the program's exit. */
static const double linger_s = 0.7, polling_s = 2;

static const char policy[] = "default-src 'none'; script-src 'unsafe-inline'; style-src "
                             "'unsafe-inline'; img-src data:; connect-src 'self'; base-uri 'none'; "
                             "form-action 'none'; frame-ancestors 'none'";

typedef struct {
    pthread_mutex_t lock; /* robust, since a node may be killed while it writes */
    size_t n_bytes;
    size_t n_history_bytes, n_history_lines;
    char text[MAX_STATUS_BYTES];
    char history[MAX_HISTORY_BYTES]; /* brief statuses, each followed by a comma and a newline */
} slot;

struct status_server {
    int socket, port, n_slots;
    char host[HOST_BYTES];
    bool is_loopback;
    slot *slots;
    struct MHD_Daemon *daemon;
    _Atomic double polled_s;
};

/* Cuts "HOST:PORT" or "[HOST]:PORT" up in place. Returns the host; the port is NULL if absent. */
static char *split_address(char *text, char **port)
{
    char *bracket = *text == '[' ? strchr(text, ']') : NULL;
    *port = strrchr(bracket ? bracket : text, ':');
    if (*port)
        *(*port)++ = '\0';
    if (!bracket || bracket[1])
        return text;
    *bracket = '\0';
    return text + 1;
}

static bool is_loopback_number(const char *host)
{
    struct in_addr v4;
    struct in6_addr v6;
    if (inet_pton(AF_INET6, host, &v6) == 1)
        return IN6_IS_ADDR_LOOPBACK(&v6) || (IN6_IS_ADDR_V4MAPPED(&v6) && v6.s6_addr[12] == 127);
    return inet_pton(AF_INET, host, &v4) == 1 && ntohl(v4.s_addr) >> 24 == 127;
}

static bool take_port(status_server *s, const char *text, bl_error *error)
{
    bl_endpoint end;
    char number[NI_MAXHOST] = "";
    if (!bl_endpoint_parse(&end, text, error))
        return false;
    struct sockaddr *address = (struct sockaddr *)&end.address;
    s->socket = socket(address->sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (s->socket < 0 || setsockopt(s->socket, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) ||
        bind(s->socket, address, end.n_bytes) || listen(s->socket, MAX_CONNECTIONS) ||
        getsockname(s->socket, address, &end.n_bytes))
        return errno == EADDRINUSE
                   ? bl_fail(error, "port %d is in use: choose another, or 0 for any free one",
                             bl_endpoint_port(&end))
                   : bl_fail(error, "cannot listen on %s: %s", text, strerror(errno));
    getnameinfo(address, end.n_bytes, number, sizeof number, NULL, 0, NI_NUMERICHOST);
    snprintf(s->host, sizeof s->host, "%s", end.host);
    s->port = bl_endpoint_port(&end);
    s->is_loopback = is_loopback_number(number);
    return true;
}

static bool make_slots(status_server *s, int n_slots, bl_error *error)
{
    slot *slots = mmap(NULL, n_slots * sizeof *slots, PROT_READ | PROT_WRITE,
                       MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (slots == MAP_FAILED)
        return bl_fail(error, "out of memory");
    s->slots = slots;
    s->n_slots = n_slots;
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
    for (int i = 0; i < n_slots; i++)
        pthread_mutex_init(&slots[i].lock, &kind);
    pthread_mutexattr_destroy(&kind);
    return true;
}

status_server *status_server_open(const char *address, int n_slots, bl_error *error)
{
    status_server *s = calloc(1, sizeof *s);
    if (!s) {
        bl_error_set(error, "out of memory");
        return NULL;
    }
    s->socket = -1;
    atomic_store(&s->polled_s, -polling_s);
    if (take_port(s, address, error) && make_slots(s, n_slots, error))
        return s;
    bl_error_prefix(error, "--monitor");
    status_server_close(s);
    return NULL;
}

static void lock_slot(slot *p)
{
    if (pthread_mutex_lock(&p->lock) != EOWNERDEAD)
        return;
    p->n_bytes = p->n_history_bytes = p->n_history_lines = 0;
    pthread_mutex_consistent(&p->lock);
}

/* A full history loses its oldest quarter, so that it is seldom moved. */
static void remember(slot *p, const char *line)
{
    const size_t n_bytes = strlen(line) + 2;
    if (p->n_history_lines == MAX_HISTORY_LINES ||
        p->n_history_bytes + n_bytes > MAX_HISTORY_BYTES) {
        const char *kept = p->history, *end = p->history + p->n_history_bytes;
        for (; kept < p->history + p->n_history_bytes / 4; p->n_history_lines--)
            kept = (const char *)memchr(kept, '\n', (size_t)(end - kept)) + 1;
        memmove(p->history, kept, p->n_history_bytes = (size_t)(end - kept));
    }
    char *after = mempcpy(p->history + p->n_history_bytes, line, n_bytes - 2);
    after[0] = ',';
    after[1] = '\n';
    p->n_history_bytes += n_bytes;
    p->n_history_lines++;
}

void status_server_post(status_server *s, int index, const json_t *status)
{
    char *text = json_dumps(status, JSON_COMPACT | JSON_REAL_PRECISION(12));
    json_t *brief = bl_status_brief(status);
    char *line = json_dumps(brief, JSON_COMPACT | JSON_REAL_PRECISION(12));
    json_decref(brief);
    const size_t n_bytes = text ? strlen(text) : 0;
    slot *p = &s->slots[index];
    if (n_bytes && n_bytes <= sizeof p->text) {
        lock_slot(p);
        memcpy(p->text, text, p->n_bytes = n_bytes);
        if (line)
            remember(p, line);
        pthread_mutex_unlock(&p->lock);
    }
    free(line);
    free(text);
}

static struct MHD_Response *gather_statuses(status_server *s)
{
    char *text = malloc(s->n_slots * (MAX_STATUS_BYTES + (size_t)1) + 32);
    if (!text)
        return NULL;
    char *end = stpcpy(text, "{\"nodes\":[");
    for (slot *p = s->slots; p < s->slots + s->n_slots; p++) {
        lock_slot(p);
        if (p->n_bytes && end[-1] != '[')
            *end++ = ',';
        end = mempcpy(end, p->text, p->n_bytes);
        pthread_mutex_unlock(&p->lock);
    }
    end = stpcpy(end, "]}\n");
    struct MHD_Response *response =
        MHD_create_response_from_buffer((size_t)(end - text), text, MHD_RESPMEM_MUST_COPY);
    free(text);
    atomic_store(&s->polled_s, bl_now_s());
    return response;
}

static struct MHD_Response *gather_histories(status_server *s)
{
    char *text = malloc(s->n_slots * (size_t)MAX_HISTORY_BYTES + 32);
    if (!text)
        return NULL;
    char *end = stpcpy(text, "{\"statuses\":[");
    for (slot *p = s->slots; p < s->slots + s->n_slots; p++) {
        lock_slot(p);
        end = mempcpy(end, p->history, p->n_history_bytes);
        pthread_mutex_unlock(&p->lock);
    }
    end = stpcpy(end[-1] == '[' ? end : end - 2, "]}\n");
    struct MHD_Response *response =
        MHD_create_response_from_buffer((size_t)(end - text), text, MHD_RESPMEM_MUST_COPY);
    free(text);
    return response;
}

static struct MHD_Response *fixed(const char *text)
{
    return MHD_create_response_from_buffer(strlen(text), (void *)text, MHD_RESPMEM_PERSISTENT);
}

static enum MHD_Result reply(struct MHD_Connection *connection, unsigned code, const char *type,
                             struct MHD_Response *response)
{
    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, "Content-Type", type);
    MHD_add_response_header(response, "Content-Security-Policy", policy);
    MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
    MHD_add_response_header(response, "Cache-Control", "no-store");
    MHD_add_response_header(response, "Allow", "GET, HEAD");
    const enum MHD_Result result = MHD_queue_response(connection, code, response);
    MHD_destroy_response(response);
    return result;
}

/* A foreign page can point a name of its own at loopback. Any port will do, for ssh's tunnels. */
static bool is_own_host(const status_server *s, const char *header)
{
    char text[HOST_BYTES], *port = NULL;
    snprintf(text, sizeof text, "%s", header ? header : "");
    const char *host = split_address(text, &port);
    return is_loopback_number(host) || !strcasecmp(host, "localhost") || !strcasecmp(host, s->host);
}

/* NOLINTBEGIN(readability-non-const-parameter): the library sets this signature. */
static enum MHD_Result answer(void *context, struct MHD_Connection *c, const char *url,
                              const char *method, const char *version, const char *upload,
                              size_t *n_upload, void **request)
/* NOLINTEND(readability-non-const-parameter) */
{
    static const char plain[] = "text/plain; charset=utf-8";
    status_server *s = context;
    (void)version, (void)upload, (void)n_upload, (void)request;
    if (s->is_loopback && !is_own_host(s, MHD_lookup_connection_value(c, MHD_HEADER_KIND, "Host")))
        return reply(c, MHD_HTTP_FORBIDDEN, plain, fixed("Ask for localhost.\n"));
    if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0)
        return reply(c, MHD_HTTP_METHOD_NOT_ALLOWED, plain, fixed("The monitor is read-only.\n"));
    if (!strcmp(url, "/"))
        return reply(c, MHD_HTTP_OK, "text/html; charset=utf-8", fixed(page_html()));
    if (!strcmp(url, "/status.json"))
        return reply(c, MHD_HTTP_OK, "application/json", gather_statuses(s));
    if (!strcmp(url, "/history.json"))
        return reply(c, MHD_HTTP_OK, "application/json", gather_histories(s));
    return reply(c, MHD_HTTP_NOT_FOUND, plain,
                 fixed("There are only /, /status.json and /history.json.\n"));
}

bool status_server_serve(status_server *s, bl_error *error)
{
    /* The server's thread inherits this mask, which leaves signals to the program's own. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    s->daemon = MHD_start_daemon(
        MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, answer, s,
        MHD_OPTION_LISTEN_SOCKET, s->socket, MHD_OPTION_CONNECTION_LIMIT, (unsigned)MAX_CONNECTIONS,
        MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)TIMEOUT_S, MHD_OPTION_END);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!s->daemon)
        return bl_fail(error, "--monitor: cannot start the server");
    /* Also under --quiet: with port 0 there is no other way to learn it. */
    const bool is_v6 = strchr(s->host, ':') != NULL;
    cli_say("Monitor: http://%s%s%s:%d/", is_v6 ? "[" : "", s->host, is_v6 ? "]" : "", s->port);
    return true;
}

void status_server_close(status_server *s)
{
    if (!s)
        return;
    const double ended_s = bl_now_s();
    for (bool waiting = ended_s - atomic_load(&s->polled_s) < polling_s; waiting;) {
        waiting = atomic_load(&s->polled_s) < ended_s && bl_now_s() < ended_s + linger_s;
        usleep(20000); /* the last time, for the answer to leave */
    }
    if (s->daemon)
        MHD_stop_daemon(s->daemon);
    else if (s->socket >= 0)
        close(s->socket);
    if (s->slots)
        munmap(s->slots, s->n_slots * sizeof *s->slots);
    free(s);
}
