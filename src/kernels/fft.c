/* The DFT through FFTW; see fft.h. */
#include "kernels/fft.h"

#include "core/error.h"
#include "core/numeric.h"
#include "kernels/kernels.h"

#include <beamloop/fft.h>
#include <beamloop/profile.h>

#include <fftw3.h>
#include <pthread.h>
#include <string.h>

static pthread_mutex_t planner_lock = PTHREAD_MUTEX_INITIALIZER;
static fftwf_plan plans[2][BL_MAX_ROW + 1];

bl_fft *bl_fft_plan(bl_arena *arena, int n, bl_fft_direction direction)
{
    static _Alignas(64) bl_cf32 in[BL_MAX_ROW], out[BL_MAX_ROW];
    /* FFTW's own lock as well, for whatever else in the process plans, such as a UHD module. */
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fftwf_make_planner_thread_safe);
    pthread_mutex_lock(&planner_lock);
    /* A measured plan varies from run to run, and with it the last bit of every result. */
    if (!plans[direction][n])
        plans[direction][n] = fftwf_plan_dft_1d(
            n, in, out, direction == BL_FFT_FORWARD ? FFTW_FORWARD : FFTW_BACKWARD, FFTW_ESTIMATE);
    fftwf_plan plan = plans[direction][n];
    pthread_mutex_unlock(&planner_lock);
    arena->failed |= !plan;
    return (bl_fft *)plan;
}

void bl_fft_run(bl_fft *fft, const bl_cf32 *in, bl_cf32 *out)
{
    fftwf_execute_dft((fftwf_plan)fft, (bl_cf32 *)in, out);
}

bool bl_fft_bins(const bl_cf32 *samples, int n_fft, bl_cf32 *bins, bl_error *error)
{
    if (!BL_GIVEN(error, samples && bins))
        return false;
    if (n_fft < 2 || n_fft > BL_MAX_FFT)
        return bl_fail(error, "the FFT size must be from 2 to %d, not %d", BL_MAX_FFT, n_fft);
    bl_arena status = {0};
    bl_fft *fft = bl_fft_plan(&status, n_fft, BL_FFT_FORWARD);
    if (!bl_arena_check(&status, error))
        return false;
    _Alignas(64) bl_cf32 in[BL_MAX_FFT], out[BL_MAX_FFT];
    memcpy(in, samples, n_fft * sizeof *in);
    bl_fft_run(fft, in, out);
    const float gain = 1 / sqrtf((float)n_fft);
    for (int i = 0; i < n_fft; i++)
        bins[i] = out[bl_wrap(i - n_fft / 2, n_fft)] * gain;
    return true;
}
