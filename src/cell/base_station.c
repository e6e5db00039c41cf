#include "cell/base_station.h"

#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

enum { BLOCK_SAMPLES = 4096 };
/* An hour of lost time would take minutes to walk through, and holds nothing. */
static const double max_gap_s = 600;

static const bl_radio_info *info_of(const bl_base_station *s)
{
    return bl_radio_get_info(s->node->radio);
}

void bl_base_station_init(bl_base_station *s, bl_arena *arena)
{
    bl_node_init_bursts(s->node, arena, 2 * (size_t)s->layout->n_frame);
    for (int a = 0; a < info_of(s)->n_channels; a++)
        s->block[a] = BL_NEW(arena, bl_cf32, BLOCK_SAMPLES);
}

void bl_base_station_hand_over(bl_base_station *s)
{
    bl_traffic_hand_over(s->traffic, &s->node->wakeup);
    bl_base_go_real_time(s->base);
}

static void receive_frame(bl_base_station *s)
{
    const uint64_t n_frames = bl_base_get_totals(s->base)->n_frames + 1;
    if (!s->on_detail || n_frames < s->detail_due_frame) {
        bl_base_receive(s->base);
        return;
    }
    const bl_frame_detail *detail = bl_base_receive_in_detail(s->base);
    if (!detail)
        return;
    s->on_detail(s->context, detail);
    s->detail_due_frame =
        n_frames + (uint64_t)(s->detail_interval_s * s->layout->rate_hz / s->layout->n_frame);
}

static bool answer_frame(bl_base_station *s, bool sends, bl_error *error)
{
    const bl_layout *l = s->layout;
    const bl_base_burst *burst = bl_base_transmit(s->base, error);
    if (!burst || !sends || !info_of(s)->timed)
        return burst != NULL;
    const uint64_t frame = bl_base_get_totals(s->base)->n_frames - 1 + l->n_ahead;
    const uint64_t at =
        frame * l->n_frame - (uint64_t)(llround(s->radio_delay_samples) + burst->n_lead);
    return bl_node_send(s->node, burst->antennas, burst->n_antennas, burst->n_samples, at, error);
}

/* Counts samples that are in the base's input, and runs the frame once it is full. */
static bool advance(bl_base_station *s, size_t n_samples, bool sends, bl_error *error)
{
    if ((s->n_filled += n_samples) < (size_t)s->layout->n_frame)
        return true;
    s->n_filled = 0;
    receive_frame(s);
    return bl_traffic_fill(s->traffic, error) && answer_frame(s, sends, error);
}

/* samples is NULL for silence. */
static bool take(bl_base_station *s, bl_cf32 *const *samples, uint64_t n_samples, bool sends,
                 bl_error *error)
{
    if ((double)n_samples > max_gap_s * s->layout->rate_hz)
        return bl_fail(error, "the samples have a gap of over ten minutes");
    for (uint64_t done = 0, n = 0; done < n_samples && !bl_node_is_interrupted(s->node);
         done += n) {
        n = BL_MIN(n_samples - done, s->layout->n_frame - s->n_filled);
        for (int a = 0; a < info_of(s)->n_channels; a++) {
            bl_cf32 *to = bl_base_input(s->base)[a] + s->n_filled;
            if (samples)
                memcpy(to, samples[a] + done, n * sizeof *to);
            else
                memset(to, 0, n * sizeof *to);
        }
        if (!advance(s, n, sends, error))
            return false;
    }
    return true;
}

bool bl_base_station_skip(bl_base_station *s, const bl_radio_block *block, bool sends,
                          bl_error *error)
{
    bl_node_count(s->node, block);
    return take(s, NULL, block->n_lost + block->n_samples, sends, error);
}

bool bl_base_station_pull(void *station, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    bl_base_station *s = station;
    const int n_antennas = info_of(s)->n_channels;
    bl_cf32 *to[BL_MAX_ANTENNAS];
    for (int a = 0; a < n_antennas; a++)
        to[a] = bl_base_input(s->base)[a] + s->n_filled;
    const size_t n_wanted = BL_MIN(BLOCK_SAMPLES, s->layout->n_frame - s->n_filled);
    if (!bl_radio_read(s->node->radio, to, BL_MIN(n_wanted, max_samples), block, error))
        return false;
    bl_node_count(s->node, block);
    if (!block->n_lost)
        return advance(s, block->n_samples, true, error);
    /* The block was read into the place that belongs to the gap before it. */
    for (int a = 0; a < n_antennas; a++)
        memcpy(s->block[a], to[a], block->n_samples * sizeof(bl_cf32));
    return take(s, NULL, block->n_lost, true, error) &&
           take(s, s->block, block->n_samples, true, error);
}
