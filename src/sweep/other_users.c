#include "sweep/other_users.h"

#include "channel/channel.h"
#include "core/numeric.h"
#include "dsp/linalg.h"
#include "waveform/waveform.h"

#include <string.h>

void bl_other_users_init(bl_other_users *o, bl_arena *arena, const bl_point *point,
                         size_t n_frame_samples)
{
    const size_t n_run_out = 2 * (size_t)point->symbol_samples;
    const size_t n_each = bl_channel_max_output(n_frame_samples) + bl_channel_max_output(n_run_out);
    *o = (bl_other_users){.point = point,
                          .n_samples = n_each + point->jitter_samples,
                          .n_run_out = n_run_out,
                          .data = BL_NEW(arena, uint8_t, point->packet_bytes)};
    for (int a = 0; a < point->channel.n_antennas; a++) {
        o->sums[a] = BL_NEW(arena, bl_cf32, o->n_samples);
        o->one[a] = BL_NEW(arena, bl_cf32, n_each);
    }
}

size_t bl_draw_start(const bl_point *point, bl_random *random)
{
    return point->jitter_samples ? bl_random_bits(random) % (point->jitter_samples + 1) : 0;
}

/* Returns the count of samples, as bl_channel_run does. */
static size_t add_through(bl_other_users *o, bl_channel *channel, const bl_cf32 *input,
                          size_t n_samples, size_t at)
{
    const float gain = (float)sqrt(bl_from_db(o->point->others_db));
    const size_t n = bl_channel_run(channel, input, n_samples, o->one);
    for (int a = 0; a < o->point->channel.n_antennas; a++)
        bl_add_scaled(o->sums[a] + at, o->one[a], gain, (int)n);
    return n;
}

bool bl_other_users_draw(bl_other_users *o, bl_tx *tx, const bl_packet *like,
                         const bl_channel_config *first_channel, bl_random *random, bl_error *error)
{
    const bl_point *p = o->point;
    for (int a = 0; a < p->channel.n_antennas; a++)
        memset(o->sums[a], 0, o->n_samples * sizeof(bl_cf32));
    for (int user = 1; user <= p->n_other_users; user++) {
        bl_packet packet = *like;
        packet.user = (uint8_t)user;
        packet.data = o->data;
        packet.sequence = (uint32_t)bl_random_bits(random);
        bl_random_bytes(random, o->data, packet.n_bytes);

        bl_channel_config c = *first_channel;
        c.snr_db = INFINITY;
        c.n_interferers = 0;
        c.cfo_cycles =
            p->others_cfo_spread_subcarriers * bl_random_uniform(random, -1, 1) / p->symbol_samples;
        c.clock_ppm = p->clock_spread_ppm * bl_random_uniform(random, -1, 1);
        c.seed = bl_random_bits(random);

        size_t n_samples = 0, at = bl_draw_start(p, random);
        const bl_cf32 *frame = bl_tx_frame(tx, &packet, &n_samples, error);
        bl_channel *channel =
            frame ? bl_channel_create_with_delays(&c, &p->delays_samples, error) : NULL;
        if (!channel)
            return false;
        at += add_through(o, channel, frame, n_samples, at);
        add_through(o, channel, NULL, o->n_run_out, at);
        bl_channel_destroy(channel);
    }
    return true;
}

void bl_other_users_add(const bl_other_users *o, int64_t first, bl_cf32 *const *antennas,
                        size_t n_samples)
{
    const int64_t from = BL_MAX(first, 0);
    const int64_t to = BL_MIN(first + (int64_t)n_samples, (int64_t)o->n_samples);
    for (int a = 0; from < to && a < o->point->channel.n_antennas; a++)
        bl_add_scaled(antennas[a] + (from - first), o->sums[a] + from, 1, (int)(to - from));
}
