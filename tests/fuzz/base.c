/*
 * Raw samples into the cell's base, frame after frame. The first bytes choose its uplink, whether
 * it is a replay, and its antennas; fuzz_take_samples has the rest.
 */
#include "fuzz.h"

#include "cell/base.h"

static void drain(void *streams)
{
    static bl_message message;
    for (bl_arq *s = streams; s < (bl_arq *)streams + BL_MAX_PEERS && s->n_restarts_asked; s++) {
        for (; bl_arq_peek(s, &message); bl_arq_pop(s, &message))
            REQUIRE(message.n_bytes >= 0 && message.n_bytes <= BL_MAX_MESSAGE_BYTES);
        bl_arq_follow_restart(s);
    }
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
    bl_arena arena = {0};
    /* Small buffers, since a sanitizer pays for each byte of them in each run. */
    bl_arq *streams =
        bl_arq_create(&arena, BL_MAX_PEERS, (bl_arq_sizes){16384, 32768, BL_CELL_OFFSET_BITS});
    bl_base_config config = {
        .n_threads = 1, .host = {streams, drain, streams}, .on_event = on_event};
    config.is_replay = fuzz_choose(&input, 2);
    config.n_antennas = 1 + fuzz_choose(&input, FUZZ_MAX_ANTENNAS);
    bl_base *base = bl_base_create(layout, &config, NULL);
    REQUIRE(base && streams);
    fuzz_samples samples = fuzz_take_samples(input);
    for (size_t at = 0; at + layout->n_frame <= samples.n_samples; at += layout->n_frame) {
        for (int a = 0; a < config.n_antennas; a++)
            memcpy(bl_base_input(base)[a], samples.antennas[a] + at,
                   layout->n_frame * sizeof(bl_cf32));
        bl_base_receive_in_detail(base);
        REQUIRE(bl_base_transmit(base, NULL));
    }
    free(samples.values);
    bl_base_destroy(base);
    bl_arena_free(&arena);
}
