#include "air/client.h"

#include "air/front_end.h"
#include "air/server.h"
#include "core/error.h"
#include "core/shipped.h"
#include "core/thread.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

struct bl_air_client {
    bl_arena arena;
    int fd;
    bl_air_info info;
    bl_air_request request; /* keeps the node's name and tuning */
    bl_air_reply reply;

    bl_front_end fronts[2]; /* receive, transmit */

    bl_cf32 *received, *outgoing;
    uint64_t received_at, next_read; /* as times */
    int n_received;

    const char *scenario_path; /* of an air of its own */
    bl_air_scenario scenario;
    bl_air_server *server;
    pthread_t server_thread;
    bool serving;
};

static void *serve(void *server)
{
    while (bl_air_server_step(server) > 0)
        continue;
    return NULL;
}

static bool start_own_air(bl_air_client *c, const bl_text_list *overrides, bl_error *error)
{
    char room[PATH_MAX];
    const char *path = bl_shipped_scenario(c->scenario_path, BL_SHIPPED_AIR, room, error);
    if (!path || !bl_air_scenario_load(&c->scenario, path, overrides, error) ||
        !(c->server = bl_air_server_create(&c->scenario, NULL, NULL, error)) ||
        (c->fd = bl_air_server_connect(c->server, error)) < 0)
        return false;
    bl_air_server_scheduler(c->server)->alone = true;
    return c->serving = bl_thread_start(&c->server_thread, "air", serve, c->server, error);
}

static void leave(bl_air_client *c)
{
    if (c->fd >= 0)
        close(c->fd);
    if (c->serving)
        pthread_join(c->server_thread, NULL);
    bl_air_server_destroy(c->server);
    bl_air_scenario_free(&c->scenario);
    c->fd = -1;
    c->serving = false;
    c->server = NULL;
}

/* An air of its own has no other node to suit, so it follows a rate that it could not serve. */
static bool follow_rate(bl_air_client *c, double rate_hz, bl_error *error)
{
    const double ratio = rate_hz / c->info.rate_hz;
    if (!c->scenario_path || !rate_hz || BL_MAX(ratio, 1 / ratio) <= BL_AIR_MAX_RATE_RATIO)
        return true;
    char setting[48];
    snprintf(setting, sizeof setting, "rate=%.17g", rate_hz);
    leave(c);
    return start_own_air(c, &(bl_text_list){{setting}, 1}, error);
}

static bool find_air(bl_air_client *c, const char *name, double wait_s, bl_error *error)
{
    struct sockaddr_un address;
    if (!bl_air_address(name, &address, error))
        return false;
    c->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const double deadline_s = bl_now_s() + wait_s;
    while (c->fd < 0 || connect(c->fd, (struct sockaddr *)&address, sizeof address) != 0)
        if (c->fd < 0 || bl_now_s() > deadline_s || usleep(20000) != 0)
            return bl_fail_as(
                DEVICE, error,
                "no air called '%s' is running: start "
                "{{`beamloop air SCENARIO.ini --name|`beamloop air` with the name}} %s{{`|}}",
                name, name);
    return true;
}

static bool transfer(int fd, void *bytes, size_t n_bytes, bool out)
{
    for (char *at = bytes; n_bytes;) {
        const ssize_t n = out ? send(fd, at, n_bytes, MSG_NOSIGNAL) : recv(fd, at, n_bytes, 0);
        if (n == 0 || (n < 0 && errno != EINTR))
            return false;
        at += BL_MAX(n, 0);
        n_bytes -= (size_t)BL_MAX(n, 0);
    }
    return true;
}

static bl_air_status ask(bl_air_client *c, bl_air_verb verb, uint64_t time, int n_samples,
                         bl_error *error)
{
    c->request.verb = verb;
    c->request.index = c->info.origin + time;
    c->request.n_samples = n_samples;
    const size_t n_out = verb == BL_AIR_WRITE ? (size_t)n_samples * c->info.n_tx : 0;
    bl_air_reply *reply = &c->reply;
    if (!transfer(c->fd, &c->request, sizeof c->request, true) ||
        !transfer(c->fd, c->outgoing, n_out * sizeof(bl_cf32), true) ||
        !transfer(c->fd, reply, sizeof *reply, false) || reply->magic != BL_AIR_MAGIC ||
        reply->n_samples < 0 || reply->n_samples > BL_AIR_MAX_SAMPLES ||
        !transfer(c->fd, c->received, (size_t)reply->n_samples * c->info.n_rx * sizeof(bl_cf32),
                  false)) {
        bl_error_raise(BL_ERROR_DEVICE, error, "the air has gone");
        return BL_AIR_FAILED;
    }
    if (reply->status >= BL_AIR_FAILED) {
        bl_error_raise(BL_ERROR_DEVICE, error, "%.*s", (int)sizeof reply->message, reply->message);
        return BL_AIR_FAILED;
    }
    if (verb > BL_AIR_JOIN && reply->index > c->info.origin)
        c->info.now = BL_MAX(c->info.now, reply->index - c->info.origin + reply->n_samples);
    return reply->status;
}

bl_air_client *bl_air_connect(const char *scenario_path, const char *air_name, const char *node,
                              double wait_s, bl_error *error)
{
    bl_air_client *c = bl_arena_object(sizeof *c, error);
    if (!c)
        return NULL;
    c->fd = -1;
    c->request.magic = BL_AIR_MAGIC;
    snprintf(c->request.node, sizeof c->request.node, "%s", node);
    c->scenario_path = scenario_path ? bl_arena_printf(&c->arena, "%s", scenario_path) : NULL;
    c->received = BL_NEW(&c->arena, bl_cf32, BL_MAX_ANTENNAS * BL_AIR_MAX_SAMPLES);
    c->outgoing = BL_NEW(&c->arena, bl_cf32, BL_MAX_ANTENNAS * BL_AIR_MAX_SAMPLES);
    if (!bl_arena_check(&c->arena, error) ||
        !(scenario_path ? start_own_air(c, NULL, error) : find_air(c, air_name, wait_s, error)) ||
        ask(c, BL_AIR_DESCRIBE, 0, 0, error) != BL_AIR_OK) {
        bl_air_disconnect(c);
        return NULL;
    }
    const bl_air_node described = bl_air_reply_node(&c->reply);
    c->info = (bl_air_info){.n_rx = BL_CLAMP(described.rx.n_antennas, 0, BL_MAX_ANTENNAS),
                            .n_tx = BL_CLAMP(described.tx.n_antennas, 0, BL_MAX_ANTENNAS),
                            .rate_hz = c->reply.rate_hz,
                            .freq_hz = c->reply.freq_hz,
                            .max_rx_gain_db = BL_AIR_MAX_RX_GAIN_DB,
                            .max_tx_gain_db = BL_AIR_MAX_TX_GAIN_DB,
                            .paced = c->reply.paced,
                            .n_latency = BL_AIR_LATENCY};
    return c;
}

void bl_air_disconnect(bl_air_client *c)
{
    if (!c)
        return;
    leave(c);
    bl_arena_free(&c->arena);
}

const bl_air_info *bl_air_get_info(const bl_air_client *client)
{
    return &client->info;
}

bool bl_air_join(bl_air_client *c, double rate_hz, int n_rx, int n_tx, bl_error *error)
{
    c->request.rate_hz = rate_hz;
    c->request.n_rx = n_rx;
    c->request.n_tx = n_tx;
    if (!follow_rate(c, rate_hz, error) || ask(c, BL_AIR_JOIN, 0, 0, error) != BL_AIR_OK)
        return false;
    const bl_air_node joined = bl_air_reply_node(&c->reply), *node = &joined;
    bl_air_info *info = &c->info;
    c->info.origin = c->reply.index;
    info->n_rx = BL_CLAMP(n_rx < 0 ? node->rx.n_antennas : n_rx, 0, BL_MAX_ANTENNAS);
    info->n_tx = BL_CLAMP(n_tx < 0 ? node->tx.n_antennas : n_tx, 0, BL_MAX_ANTENNAS);
    info->rate_hz = rate_hz ? rate_hz : c->reply.rate_hz;
    info->seed = node->seed;
    info->n_buffer = (uint64_t)(bl_air_buffer_s(c->reply.rate_hz) * info->rate_hz);
    for (int transmit = 0; transmit < 2; transmit++)
        bl_front_end_init(&c->fronts[transmit], node, transmit, transmit ? info->n_tx : info->n_rx,
                          info->rate_hz, info->rate_hz / c->reply.rate_hz);
    return true;
}

void bl_air_tune(bl_air_client *c, bool transmit, double freq_hz)
{
    *(transmit ? &c->request.tx_freq_hz : &c->request.rx_freq_hz) = freq_hz;
}

void bl_air_set_gain(bl_air_client *c, bool transmit, int channel, double gain_db)
{
    c->fronts[transmit].gains_db[channel] = gain_db;
}

void bl_air_set_phase(bl_air_client *c, bool transmit, int channel, double turns)
{
    c->fronts[transmit].turns[channel] = turns;
}

void bl_air_hide_dc(bl_air_client *c, bool transmit, bool hidden)
{
    c->fronts[transmit].dc_hidden = hidden;
}

double bl_air_get_gain(const bl_air_client *c, bool transmit, int channel)
{
    return c->fronts[transmit].gains_db[channel];
}

bl_air_status bl_air_read(bl_air_client *c, bl_cf32 *const *channels, size_t max_samples,
                          size_t *n_samples, uint64_t *time, bl_error *error)
{
    *n_samples = 0;
    *time = c->next_read;
    if (c->next_read >= c->received_at + c->n_received) {
        const size_t n_wanted = max_samples + c->next_read % BL_AIR_BLOCK;
        const bl_air_status status =
            ask(c, BL_AIR_READ, 0, (int)BL_MIN(n_wanted, BL_AIR_MAX_SAMPLES), error);
        if (status != BL_AIR_OK)
            return status;
        c->received_at = c->reply.index - c->info.origin;
        c->n_received = c->reply.n_samples;
        *time = c->next_read = BL_MAX(c->next_read, c->received_at);
    }
    const uint64_t first = BL_MIN(c->next_read - c->received_at, (uint64_t)c->n_received);
    *n_samples = BL_MIN(max_samples, c->n_received - first);
    for (int a = 0; a < c->info.n_rx; a++)
        memcpy(channels[a], c->received + a * c->n_received + first, *n_samples * sizeof(bl_cf32));
    bl_front_end_receive(&c->fronts[0], channels, (int)*n_samples);
    c->next_read += *n_samples;
    return BL_AIR_OK;
}

bl_air_status bl_air_write(bl_air_client *c, const bl_cf32 *const *channels, size_t max_samples,
                           size_t *n_samples, uint64_t time, bl_error *error)
{
    *n_samples = 0;
    if (time > c->info.now + c->info.n_buffer)
        return BL_AIR_NOT_YET;
    const int n = (int)BL_MIN(max_samples, BL_AIR_MAX_SAMPLES);
    bl_cf32 *parts[BL_MAX_ANTENNAS];
    for (int a = 0; a < c->info.n_tx; a++)
        parts[a] = memcpy(c->outgoing + a * n, channels[a], n * sizeof(bl_cf32));
    bl_front_end_transmit(&c->fronts[1], parts, n);
    const bl_air_status status = ask(c, BL_AIR_WRITE, time, n, error);
    *n_samples = status == BL_AIR_OK ? n : 0;
    return status;
}

bl_air_status bl_air_wait(bl_air_client *c, uint64_t time, bool drop, bl_error *error)
{
    if (drop)
        c->next_read = BL_MAX(c->next_read, time);
    return ask(c, drop ? BL_AIR_SKIP : BL_AIR_WAIT, time, 0, error);
}
