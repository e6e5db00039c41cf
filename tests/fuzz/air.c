/* The virtual air's protocol: its requests, and the byte stream that carries them. */
#include "fuzz.h"

#include "air/server.h"

#include <sys/socket.h>
#include <unistd.h>

enum { N_CONNECTIONS = 3, MAX_REQUESTS = 32 };

static const bl_air_scenario *two_nodes(void)
{
    static const char text[] = "[scenario]\nduration = 0.005\n[node a]\nantennas = 1\n"
                               "[node b]\nantennas = 2\n[link a -> b]\nsnr_db = 20\n";
    static bl_air_scenario scenario;
    if (!scenario.n_nodes) {
        fuzz_write("input.ini", (fuzz_input){(const uint8_t *)text, strlen(text)});
        REQUIRE(bl_air_scenario_load(&scenario, "input.ini", NULL, NULL));
    }
    return &scenario;
}

/* Each request is a digit for its connection, then a bl_air_request. A wrong magic hangs up. */
void fuzz_air(fuzz_input input)
{
    static bl_cf32 samples[BL_MAX_ANTENNAS * BL_AIR_MAX_SAMPLES];
    int nodes[N_CONNECTIONS] = {-1, -1, -1};
    bl_air_scheduler scheduler;
    REQUIRE(bl_air_scheduler_init(&scheduler, two_nodes(), NULL));
    memset(samples, 0, sizeof samples);
    for (int i = 0; i < MAX_REQUESTS && input.n_bytes; i++) {
        int *node = &nodes[fuzz_choose(&input, N_CONNECTIONS)];
        bl_air_request request;
        bl_air_reply reply;
        fuzz_take(&input, &request, sizeof request);
        if (request.magic == BL_AIR_MAGIC) {
            bl_air_scheduler_answer(&scheduler, node, &request, &reply, samples);
            REQUIRE(reply.n_samples >= 0 && reply.n_samples <= BL_AIR_MAX_SAMPLES);
        } else if (*node >= 0) {
            bl_air_scheduler_leave(&scheduler, *node);
            *node = -1;
        }
    }
    bl_air_scheduler_free(&scheduler);
}

/* Each piece is a digit for its connection, a byte for its length, then the bytes to send. */
void fuzz_socket(fuzz_input input)
{
    static uint8_t bytes[1 << 16];
    int sockets[N_CONNECTIONS];
    bl_air_server *server = bl_air_server_create(two_nodes(), NULL, NULL, NULL);
    REQUIRE(server);
    for (int i = 0; i < N_CONNECTIONS; i++)
        REQUIRE((sockets[i] = bl_air_server_connect(server, NULL)) >= 0);
    for (int i = 0; i < MAX_REQUESTS && input.n_bytes; i++) {
        const int fd = sockets[fuzz_choose(&input, N_CONNECTIONS)];
        uint8_t n_bytes;
        fuzz_take(&input, &n_bytes, 1);
        fuzz_take(&input, bytes, n_bytes);
        if (send(fd, bytes, n_bytes, MSG_DONTWAIT | MSG_NOSIGNAL) > 0)
            bl_air_server_step(server);
        while (recv(fd, bytes, sizeof bytes, MSG_DONTWAIT) > 0)
            continue;
    }
    for (int i = 0; i < N_CONNECTIONS; i++)
        close(sockets[i]);
    /* A connection takes a step for each request that it has left, and must then be let go. */
    for (int n_steps = 0; bl_air_server_step(server); n_steps++)
        REQUIRE(n_steps < 8 * MAX_REQUESTS);
    bl_air_server_destroy(server);
}
