#include "cell/cdma_bank.h"

#include "core/error.h"
#include "core/numeric.h"
#include "pipeline/owner.h"

#include <string.h>

/* Of a run, that the receivers hear. Their first search window then lies on the chirps. */
static int first_sample(const bl_layout *l)
{
    return l->uplink_at - l->max_early;
}

static void on_frame(void *context, const bl_frame *frame)
{
    const bl_cdma_bank *bank = context;
    const bl_layout *l = bank->layout;
    bl_cdma_listener *x = &bank->listeners[frame->packet.user];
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
                       const bl_multiuser *multiuser, int n_threads, bl_error *error)
{
    if (!bl_layout_has_cdma(l))
        return !(multiuser->detector || multiuser->n_users || multiuser->chip_weights) ||
               bl_fail(error, "a detector and a count of users need `uplink = mc-cdma`");
    if (multiuser->n_users && multiuser->n_users < l->n_blocks)
        return bl_fail(error, "%d users are fewer than the %d blocks, which each have a code",
                       multiuser->n_users, l->n_blocks);
    bank->layout = l;
    bank->listeners = BL_NEW(arena, bl_cdma_listener, l->n_blocks);
    for (int code = 0; bank->listeners && code < l->n_blocks; code++)
        bank->listeners[code].packet = BL_NEW(arena, uint8_t, l->cdma_packet_bytes);
    bl_rx_config config = {.profile = l->cdma_profile,
                           .n_antennas = n_antennas,
                           .rate_hz = l->rate_hz,
                           .user = BL_EVERY_USER,
                           .n_threads = 1,
                           .on_frame = on_frame,
                           .context = bank,
                           .multiuser = *multiuser};
    config.multiuser.n_users = BL_MAX(multiuser->n_users, l->n_blocks);
    for (; bank->n_receivers < BL_MIN(n_threads, l->n_blocks); bank->n_receivers++) {
        bl_rx *rx = bank->receivers[bank->n_receivers] = bl_rx_create(&config, error);
        if (!rx)
            return false;
        for (int code = 0; code < config.multiuser.n_users; code++)
            bl_pipeline_set_idle(rx, code, true);
    }
    return bl_arena_check(arena, error);
}

void bl_cdma_bank_close(bl_cdma_bank *bank)
{
    for (int i = 0; i < bank->n_receivers; i++)
        bl_rx_destroy(bank->receivers[i]);
}

void bl_cdma_bank_receive(bl_cdma_bank *bank, int receiver, int place, const bl_samples *frame)
{
    const bl_layout *l = bank->layout;
    bl_rx *rx = bank->receivers[receiver];
    if (place == 0) {
        /* It has no threads to start, so this cannot fail. */
        bl_rx_reset(rx, NULL);
        for (int code = receiver; code < l->n_blocks; code += bank->n_receivers) {
            bank->listeners[code].found = false;
            bl_pipeline_set_idle(rx, code, !bank->listeners[code].is_member);
        }
    }
    const int first = place == 0 ? first_sample(l) : 0;
    const bl_cf32 *antennas[BL_MAX_ANTENNAS];
    for (int a = 0; a < frame->n_antennas; a++)
        antennas[a] = frame->antennas[a] + first;
    bl_rx_push(rx, antennas, l->n_frame - first);
    if (place == l->profile.cell.cdma_frames - 1)
        bl_rx_finish(rx, NULL);
}
