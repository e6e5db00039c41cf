#include "pipeline/aggregate.h"

#include "coding/checksum.h"

#include <string.h>

static bool find(const bl_waveform *waveform, const bl_frame *whole, size_t *at, bl_subframe *next)
{
    return whole->mode.aggregated && whole->packet.data &&
           waveform->next_subframe(whole->packet.data, whole->packet.n_bytes + BL_CRC32_BYTES, at,
                                   next);
}

int bl_aggregate_count_good(const bl_waveform *waveform, const bl_frame *whole)
{
    int count = 0;
    bl_subframe subframe;
    for (size_t at = 0; find(waveform, whole, &at, &subframe);)
        count += subframe.ok;
    return count;
}

void bl_aggregate_start(bl_aggregate *a, const bl_waveform *waveform, const bl_frame *whole)
{
    *a = (bl_aggregate){.waveform = waveform, .whole = *whole, .has_next = true};
    /* If it holds only filler, an empty bad frame stands for it. */
    find(waveform, whole, &a->at, &a->next);
}

void bl_aggregate_take(bl_aggregate *a, bl_frame *frame, uint8_t *data)
{
    *frame = a->whole;
    memcpy(data, a->whole.packet.data + a->next.at, a->next.n_bytes + BL_CRC32_BYTES);
    frame->packet.data = data;
    frame->packet.n_bytes = a->next.n_bytes;
    frame->status = a->next.ok                          ? BL_FRAME_OK
                    : frame->status == BL_FRAME_CUT_OFF ? BL_FRAME_CUT_OFF
                                                        : BL_FRAME_BAD_CRC;
    a->has_next = find(a->waveform, &a->whole, &a->at, &a->next);
    frame->is_last_subframe = !a->has_next;
    /* These are of the whole, and go with the first. */
    a->whole.detail = NULL;
    a->whole.n_retries = 0;
    a->whole.subframe++;
}
