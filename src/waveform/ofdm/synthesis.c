/* The inverse FFT and the cyclic prefix. synthesis.h has the formula. */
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
    const int n_prefix =
        slot ? BL_MIN(at - bl_format_n_samples(f, slot), f->n_prefix) : at - f->n_stf;
    memcpy(frame + at - n_prefix, synthesis->time + n_fft - n_prefix, n_prefix * sizeof *frame);
    memcpy(frame + at, synthesis->time, n_fft * sizeof *frame);
}

void bl_synthesise_preamble(bl_format *f, bl_arena *arena, const bl_cf32 *stf_tones)
{
    bl_preamble *p = &f->preamble;
    const int n_samples = BL_MAX(bl_format_n_samples(f, f->n_training),
                                 p->timing_fields[BL_N_TIMING_FIELDS - 1] + p->window);
    bl_cf32 *samples = BL_NEW(arena, bl_cf32, n_samples);
    bl_fft *fft = bl_fft_plan(arena, p->period, BL_FFT_INVERSE);
    bl_synthesis synthesis;
    bl_synthesis_init(&synthesis, arena, f);
    if (arena->failed)
        return;
    float power = 0;
    for (int k = 0; k < p->period; k++)
        power += bl_power(stf_tones[k]);
    bl_fft_run(fft, stf_tones, samples);
    for (int i = f->n_stf - 1; i >= 0; i--)
        samples[i] = samples[i % p->period] / sqrtf(power);
    for (int s = 0; s < f->n_training; s++)
        bl_format_synthesise(f, &synthesis, f->training + s * 2 * f->n_bins, s, 1, samples);
    p->samples = samples;
}
