#include "waveform/ofdm/synthesis.h"

#include "core/numeric.h"

#include <string.h>

void bl_synthesis_init(bl_synthesis *synthesis, bl_arena *arena, const bl_format *f)
{
    *synthesis = (bl_synthesis){.fft = bl_fft_plan(arena, f->n_fft, BL_FFT_INVERSE),
                                .bins = BL_NEW(arena, bl_cf32, f->n_fft),
                                .time = BL_NEW(arena, bl_cf32, f->n_fft)};
}

void bl_format_synthesise(const bl_format *f, bl_synthesis *synthesis, const float *plane, int slot,
                          float gain, bl_cf32 *frame)
{
    const int n_fft = f->n_fft, n_negative = BL_CLAMP(-f->first_bin, 0, f->n_span);
    const float scale = gain / sqrtf((float)f->n_used), *im = plane + f->n_bins;
    for (int bin = 0; bin < n_negative; bin++)
        synthesis->bins[n_fft + f->first_bin + bin] = CMPLXF(plane[bin] * scale, im[bin] * scale);
    for (int bin = n_negative; bin < f->n_span; bin++)
        synthesis->bins[f->first_bin + bin] = CMPLXF(plane[bin] * scale, im[bin] * scale);
    bl_fft_run(synthesis->fft, synthesis->bins, synthesis->time);

    const int at = bl_format_symbol_at(f, slot);
    const int n_prefix = at - (slot ? bl_format_n_samples(f, slot) : f->n_opening);
    memcpy(frame + at - n_prefix, synthesis->time + n_fft - n_prefix, n_prefix * sizeof *frame);
    memcpy(frame + at, synthesis->time, n_fft * sizeof *frame);
}
