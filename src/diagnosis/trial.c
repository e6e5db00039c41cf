#include "diagnosis/trial.h"

#include "core/numeric.h"
#include "kernels/resampler.h"

enum { ENOUGH_FRAMES = 16 }; /* a limit of time */

static void on_frame(void *context, const bl_frame *frame)
{
    bl_trial *t = context;
    t->n_ok += frame->status == BL_FRAME_OK;
    t->n_bad += frame->status == BL_FRAME_BAD_CRC;
    t->n_cut_off += frame->status == BL_FRAME_CUT_OFF;
    if (frame->skip_reason == BL_SKIP_OTHER_USER)
        t->other_user = frame->packet.user;
    bl_stream_tally_add(&t->tally, frame);
}

static void feed(bl_rx *rx, const bl_trial *t, const bl_probe *p, const bl_reading *r)
{
    bl_arena arena = {0};
    bl_resampler resampler = {0};
    bl_cf32 *block[BL_MAX_ANTENNAS];
    const bl_cf32 *const *samples = (const bl_cf32 *const *)block;
    const double step = bl_reading_oversampling(r);
    if (step != 1)
        bl_resampler_init(&resampler, &arena, r->n_channels, step);
    for (int c = 0; c < r->n_channels; c++)
        block[c] = BL_NEW(&arena, bl_cf32, BL_RESAMPLER_BLOCK);
    const size_t n_samples = arena.failed ? 0 : bl_probe_length(p, r);
    for (size_t at = 0; at < n_samples && t->n_ok + t->n_bad < ENOUGH_FRAMES;
         at += BL_RESAMPLER_BLOCK) {
        size_t n = BL_MIN(n_samples - at, BL_RESAMPLER_BLOCK);
        bl_probe_read(p, r, block, r->n_channels, at, n);
        if (step == 1) {
            bl_rx_push(rx, samples, n);
            continue;
        }
        bl_resampler_put(&resampler, samples, n);
        while ((n = bl_resampler_take(&resampler, block, BL_RESAMPLER_BLOCK)))
            bl_rx_push(rx, samples, n);
    }
    if (n_samples && step != 1) {
        bl_resampler_put(&resampler, NULL, resampler.n_taps / 2);
        bl_rx_push(rx, samples, bl_resampler_take(&resampler, block, BL_RESAMPLER_BLOCK));
    }
    bl_arena_free(&arena);
}

bl_trial bl_trial_run(const bl_probe *probe, const bl_reading *reading)
{
    bl_trial t = {.other_user = -1};
    bl_rx_config config = reading->rx;
    config.n_antennas = reading->n_channels;
    config.n_threads = 1;
    config.live = false;
    config.detail = BL_DETAIL_NONE;
    config.on_frame = on_frame;
    config.context = &t;
    bl_rx *rx = probe->bytes ? bl_rx_create(&config, NULL) : NULL;
    if (rx) {
        feed(rx, &t, probe, reading);
        bl_rx_finish(rx, NULL);
        bl_rx_destroy(rx);
    }
    return t;
}
