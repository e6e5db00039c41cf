#include "waveform/ofdm/burst.h"

#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

void bl_burst_init(bl_burst *b, bl_arena *arena, const bl_format *plain)
{
    const int width = BL_MIN(BL_MAX_STREAMS * plain->n_bins, BL_MAX_MAPPED_BINS);
    *b = (bl_burst){.mapper.positions = BL_NEW(arena, uint16_t, 2 * BL_MAX_BITS_PER_CELL * width),
                    .mask = BL_NEW(arena, float, width)};
}

/* A mapper takes tens of microseconds to make, and there are too many to make them all at the
 * start. */
static void set_mapper(bl_burst *b, bl_mcs mcs)
{
    bl_format *f = &b->format;
    const int width = bl_format_width(f);
    if (b->mcs != mcs || b->mapper.fec != f->mode.code || b->mapper.n_bins != width ||
        b->interleaver != f->interleaver || b->grid_mask != f->data_mask) {
        for (int at = 0; at < width; at += f->n_bins)
            memcpy(b->mask + at, f->data_mask, f->n_bins * sizeof *b->mask);
        bl_mapper_set(&b->mapper, mcs, f->mode.code, b->mask, width, f->interleaver);
        b->mcs = mcs;
        b->interleaver = f->interleaver;
        b->grid_mask = f->data_mask;
    }
    b->mapper.symbol_step = bl_format_whole(f, 1);
    f->mappers[mcs] = b->mapper;
}

const bl_format *bl_burst_format(bl_burst *b, const bl_format *plain, const bl_mode *mode,
                                 bl_mcs mcs, bl_error *error)
{
    if (!mode->code && mode->n_streams <= 1 && !mode->ht && !mode->short_guard &&
        !mode->aggregated && !mode->stbc)
        return plain;
    b->format = *plain;
    b->format.mode = *mode;
    b->format.mode.n_streams = BL_MAX(mode->n_streams, 1);
    if (!plain->vary) {
        bl_error_set(error, "this profile has one stream and one code");
        return NULL;
    }
    if (!plain->vary(&b->format, mcs, error))
        return NULL;
    set_mapper(b, mcs);
    return &b->format;
}
