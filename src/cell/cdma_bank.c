#include "cell/cdma_bank.h"

#include "core/error.h"

#include <string.h>

/* Of a run, that the receivers hear. Their first search window then lies on the chirps. */
static int first_sample(const bl_layout *l)
{
    return l->uplink_at - l->max_early;
}

static void on_frame(void *context, const bl_frame *frame)
{
    bl_cdma_listener *x = context;
    const bl_layout *l = x->layout;
    if (frame->packet.n_bytes != (size_t)l->cdma_packet_bytes ||
        frame->packet.mcs != l->profile.cell.cdma_mcs ||
        (x->found && x->frame.status == BL_FRAME_OK))
        return;
    x->found = true;
    x->frame = *frame;
    x->frame.sample += first_sample(l);
    x->frame.packet.data = x->packet;
    if (frame->status == BL_FRAME_OK)
        memcpy(x->packet, frame->packet.data, frame->packet.n_bytes);
}

bool bl_cdma_bank_open(bl_cdma_bank *bank, bl_arena *arena, const bl_layout *l, int n_antennas,
                       const bl_multiuser *multiuser, bl_error *error)
{
    if (!bl_layout_has_cdma(l))
        return !(multiuser->detector || multiuser->n_users || multiuser->chip_weights) ||
               bl_fail(error, "a detector and a count of users need `uplink = mc-cdma`");
    if (multiuser->n_users && multiuser->n_users < l->n_blocks)
        return bl_fail(error, "%d users are fewer than the %d blocks, which each have a code",
                       multiuser->n_users, l->n_blocks);
    bank->listeners = BL_NEW(arena, bl_cdma_listener, l->n_blocks);
    while (bl_arena_check(arena, error) && bank->n_codes < l->n_blocks) {
        bl_cdma_listener *x = &bank->listeners[bank->n_codes];
        const bl_rx_config config = {.profile = l->cdma_profile,
                                     .n_antennas = n_antennas,
                                     .rate_hz = l->rate_hz,
                                     .user = bank->n_codes++,
                                     .n_threads = 1,
                                     .on_frame = on_frame,
                                     .context = x,
                                     .multiuser = *multiuser};
        x->layout = l;
        x->packet = BL_NEW(arena, uint8_t, l->cdma_packet_bytes);
        if (!(x->rx = bl_rx_create(&config, error)))
            return false;
    }
    return bl_arena_check(arena, error);
}

void bl_cdma_bank_close(bl_cdma_bank *bank)
{
    for (int code = 0; code < bank->n_codes; code++)
        bl_rx_destroy(bank->listeners[code].rx);
}

void bl_cdma_bank_receive(bl_cdma_bank *bank, int code, int place, const bl_samples *frame)
{
    bl_cdma_listener *x = &bank->listeners[code];
    if (place == 0) {
        /* It has no threads to start, so this cannot fail. */
        bl_rx_reset(x->rx, NULL);
        x->found = false;
    }
    const int first = place == 0 ? first_sample(x->layout) : 0;
    const bl_cf32 *antennas[BL_MAX_ANTENNAS];
    for (int a = 0; a < frame->n_antennas; a++)
        antennas[a] = frame->antennas[a] + first;
    bl_rx_push(x->rx, antennas, x->layout->n_frame - first);
    if (place == x->layout->profile.cell.cdma_frames - 1)
        bl_rx_finish(x->rx, NULL);
}
