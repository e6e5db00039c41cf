/* A view of a running receiver, for other threads. No stage ever waits for it. */
#include "pipeline/pipeline.h"

#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

void bl_show_stats(bl_rx *rx, size_t first_byte, size_t end_byte)
{
    uint64_t word = 0;
    for (size_t at = first_byte; at < end_byte; at += sizeof word) {
        memcpy(&word, (const char *)&rx->stats + at, sizeof word);
        atomic_store_explicit(&rx->shown[at / sizeof word], word, memory_order_relaxed);
    }
}

size_t bl_ring_in_use(bl_rx *rx)
{
    uint64_t tail = UINT64_MAX;
    for (int i = 0; i < rx->config.n_threads; i++)
        tail = BL_MIN(tail, rx->workers[i].n_loaded);
    const uint64_t head = rx->head;
    return head - BL_CLAMP(tail, rx->origin, BL_MAX(head, rx->origin));
}

void bl_rx_peek(bl_rx *rx, bl_rx_stats *stats, double *ring_fill)
{
    if (!BL_GIVEN(NULL, rx && stats && ring_fill))
        return;
    *stats = (bl_rx_stats){0};
    for (int i = 0; i < BL_COUNT(rx->shown); i++) {
        const uint64_t word = atomic_load_explicit(&rx->shown[i], memory_order_relaxed);
        memcpy((char *)stats + i * sizeof word, &word, sizeof word);
    }
    *ring_fill =
        !rx->threaded ? 0 : fmin((double)bl_ring_in_use(rx) / (double)rx->samples.capacity, 1);
}

void bl_rx_want_detail(bl_rx *rx)
{
    if (!BL_GIVEN(NULL, rx))
        return;
    atomic_store(&rx->wants_detail, true);
}
