/*
 * Raw samples into the cell's base, frame after frame. The first bytes choose its uplink, whether
 * it is a replay, and its antennas; fuzz_take_samples has the rest.
 */
#include "fuzz.h"

#include "cell/base.h"

static void *on_start(void *context, void *peer, int user, bl_arq *stream)
{
    (void)peer, (void)user, (void)stream;
    return context;
}

static void on_message(void *context, void *peer, int kind, const uint8_t *data, int n_bytes)
{
    static uint8_t copy[BL_MAX_MESSAGE_BYTES];
    (void)context, (void)peer, (void)kind;
    REQUIRE(n_bytes >= 0 && n_bytes <= BL_MAX_MESSAGE_BYTES);
    memcpy(copy, data, n_bytes);
}

static void on_event(void *context, const bl_base_event *event)
{
    (void)context;
    REQUIRE(event->user >= -1 && event->user <= UINT16_MAX && event->n_bytes >= 0);
}

static const bl_layout *layout_of(bool dense_pilots)
{
    static bl_arena arena;
    static bl_layout layouts[2];
    bl_profile profile;
    REQUIRE(bl_profile_load(&profile, "ofdma", NULL));
    profile.dense_pilots = dense_pilots;
    bl_layout *layout = &layouts[dense_pilots];
    REQUIRE(layout->grid || bl_layout_init(layout, &arena, &profile, NULL));
    return layout;
}

void fuzz_base(fuzz_input input)
{
    const bl_layout *layout = layout_of(fuzz_choose(&input, 2));
    bl_base_config config = {
        .n_threads = 1, .user = {NULL, on_start, on_message}, .on_event = on_event};
    config.is_replay = fuzz_choose(&input, 2);
    config.n_antennas = 1 + fuzz_choose(&input, FUZZ_MAX_ANTENNAS);
    bl_base *base = bl_base_create(layout, &config, NULL);
    REQUIRE(base);
    fuzz_samples samples = fuzz_take_samples(input);
    for (size_t at = 0; at + layout->n_frame <= samples.n_samples; at += layout->n_frame) {
        for (int a = 0; a < config.n_antennas; a++)
            memcpy(bl_base_input(base)[a], samples.antennas[a] + at,
                   layout->n_frame * sizeof(bl_cf32));
        bl_base_receive_in_detail(base);
        REQUIRE(bl_base_transmit(base));
    }
    free(samples.values);
    bl_base_destroy(base);
}
