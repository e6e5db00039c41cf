#include "api/base_export.h"

#include "api/radio_report.h"
#include "core/numeric.h"
#include "waveform/detail.h"
#include "waveform/ofdma/uplink_detail.h"

#include <stdalign.h>

enum { RING_BYTES = 32 << 20 };

typedef struct {
    bl_frame frame;
    int user;
    alignas(max_align_t) uint8_t detail[];
} waiting_packet;

bool bl_base_export_open(bl_base_export *x, bl_arena *arena, const char *prefix, const bl_layout *l,
                         const bl_radio *radio, bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    x->radio = radio;
    if (prefix && info->timed) {
        bl_frame_detail largest;
        bl_uplink_detail_init(&largest, arena, l, info->n_channels);
        const size_t n_bytes = sizeof(waiting_packet) + bl_detail_n_bytes(&largest);
        bl_ring_init(&x->ring, arena, BL_MAX(RING_BYTES / n_bytes, 2 * (size_t)l->n_slots),
                     n_bytes);
    }
    return bl_arena_check(arena, error) &&
           bl_export_open(&x->export, prefix, BL_WAVEFORM_OFDMA, error);
}

void bl_base_export_take(void *context, const bl_frame *packet, int user)
{
    bl_base_export *x = context;
    bl_frame frame = *packet;
    frame.sample = (uint64_t)bl_device_samples(x->radio, frame.sample);
    if (!atomic_load(bl_radio_streaming(x->radio))) {
        bl_export_frame(&x->export, &frame, user);
        return;
    }
    waiting_packet *slot = bl_ring_claim(&x->ring);
    x->n_left_out += !slot;
    if (!slot)
        return;
    *slot = (waiting_packet){frame, user};
    slot->frame.detail = bl_detail_copy(slot->detail, frame.detail);
    bl_ring_push(&x->ring);
}

void bl_base_export_serve(bl_base_export *x)
{
    for (const waiting_packet *slot; (slot = bl_ring_peek(&x->ring)); bl_ring_pop(&x->ring))
        bl_export_frame(&x->export, &slot->frame, slot->user);
}

void bl_base_export_end(bl_base_export *x, const bl_options *options)
{
    bl_base_export_serve(x);
    bl_export_end(&x->export);
    if (x->n_left_out)
        bl_warn(options,
                "the disk fell behind: %ju packets were left out of {{npy}}. A replay of "
                "{{record}} has them all",
                (uintmax_t)x->n_left_out);
}
