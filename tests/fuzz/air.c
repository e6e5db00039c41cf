/* Requests to the air's clockwork, with no socket: each is a digit for the connection that sends
 * it, then a bl_air_request. One with another magic number hangs up. */
#include "fuzz.h"

#include "air/clockwork.h"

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

void fuzz_air(fuzz_input input)
{
    static bl_cf32 samples[BL_MAX_ANTENNAS * BL_AIR_MAX_SAMPLES];
    int nodes[N_CONNECTIONS] = {-1, -1, -1};
    bl_clockwork clockwork;
    REQUIRE(bl_clockwork_init(&clockwork, two_nodes(), NULL));
    memset(samples, 0, sizeof samples);
    for (int i = 0; i < MAX_REQUESTS && input.n_bytes; i++) {
        int *node = &nodes[fuzz_choose(&input, N_CONNECTIONS)];
        bl_air_request request;
        bl_air_reply reply;
        fuzz_take(&input, &request, sizeof request);
        if (request.magic == BL_AIR_MAGIC) {
            bl_clockwork_answer(&clockwork, node, &request, &reply, samples);
            REQUIRE(reply.n_samples >= 0 && reply.n_samples <= BL_AIR_MAX_SAMPLES);
        } else if (*node >= 0) {
            bl_clockwork_leave(&clockwork, *node);
            *node = -1;
        }
    }
    bl_clockwork_free(&clockwork);
}
