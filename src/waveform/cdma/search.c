/* Steps through the stream, and makes a job of each frame found. search.h has the stages. */
#include "waveform/cdma/search.h"

#include <string.h>

/* A window may begin half its length before the frame, and the finder reads on to the header's end.
 */
static int n_lookahead(const bl_cdma_format *f)
{
    const int n_symbols = f->frame.header_end + f->frame.window;
    return n_symbols * f->n_symbol + bl_cdma_margin(f, n_symbols);
}

bl_extent bl_cdma_extent(const void *format)
{
    const bl_cdma_format *f = format;
    const int margin = bl_cdma_margin(f, f->frame.max_symbols);
    const size_t n_behind = (size_t)3 * f->frame.window * f->n_symbol + margin;
    return (bl_extent){.n_lead = (size_t)2 * f->frame.window * f->n_symbol,
                       .n_behind = n_behind,
                       .n_ahead = n_behind + n_lookahead(f),
                       .n_longest = (size_t)f->frame.max_symbols * f->n_symbol + 2 * (size_t)margin,
                       .n_cells = (size_t)f->frame.max_symbols * f->frame.n_streams};
}

void bl_cdma_search_start(void *search, uint64_t index)
{
    bl_cdma_search *x = search;
    x->position = index;
    x->n_windows = x->latest = x->header_until = x->frame_until = 0;
}

uint64_t bl_cdma_search_position(const void *search)
{
    return ((const bl_cdma_search *)search)->position;
}

/* A user sends one frame at a time. The next one's chirp may reach into the last window. */
void bl_cdma_search_confirm(void *search)
{
    bl_cdma_search *x = search;
    x->header_until = x->frame_until - (uint64_t)x->format->frame.window * x->format->n_symbol / 2;
}

static bool search_window(bl_cdma_search *x, const bl_samples *samples, bl_job *job,
                          bl_rx_stats *stats)
{
    const bl_cdma_format *f = x->format;
    const uint64_t n_window = (uint64_t)f->frame.window * f->n_symbol;
    bl_cdma_sync sync = {0};
    if (x->position < x->header_until ||
        !x->trigger(x, samples, x->position + n_window < x->frame_until))
        return false;
    stats->n_triggers++;
    if (!x->acquire(x, samples, &sync))
        return false;
    /* A window that only touches the chirp gives a poor sync estimate, so the next is tried too. */
    stats->n_detected += sync.start > x->latest + n_window;
    x->latest = sync.start;
    bl_packet packet = {0};
    const bl_header_status status = x->read_header(x, samples, &sync, &packet);
    if (status != BL_HEADER_DAMAGED)
        x->header_until = sync.start + (uint64_t)f->frame.header_end * f->n_symbol - n_window / 2;
    stats->n_headers_unsupported += status == BL_HEADER_UNSUPPORTED;
    if (status != BL_HEADER_OK)
        return false;
    stats->n_headers_ok++;
    const int n_symbols = bl_cdma_n_symbols(&f->frame, &packet);
    const int n_samples = n_symbols * f->n_symbol + f->n_tail;
    x->frame_until = sync.start + n_samples;
    *job = (bl_job){.start = sync.start,
                    .end = x->frame_until + bl_cdma_margin(f, n_symbols) + x->n_extra,
                    .frame = {.status = BL_FRAME_BAD_CRC,
                              .n_samples = n_samples,
                              .packet = packet,
                              .n_branches = x->n_branches,
                              .cfo_hz = sync.cfo_cycles * x->rate_hz}};
    memcpy(job->sync, &sync, sizeof sync);
    return true;
}

bool bl_cdma_find(void *search, const bl_samples *samples, uint64_t end, bl_job *job,
                  bl_rx_stats *stats)
{
    bl_cdma_search *x = search;
    bool found = false;
    while (!found && x->position + n_lookahead(x->format) + x->n_extra <= end) {
        found = search_window(x, samples, job, stats);
        x->position += (uint64_t)x->format->frame.window * x->format->n_symbol;
        x->n_windows++;
    }
    return found;
}
