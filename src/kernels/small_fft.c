/* Twiddle factors for the small FFTs; see small_fft.h. */
#include "kernels/small_fft.h"

#include "core/numeric.h"

#include <pthread.h>

enum { N_SIZES = 3, MIN_SIZE = BL_MAX_SMALL_FFT >> (N_SIZES - 1) };

static bl_small_fft ffts[N_SIZES];

void bl_small_fft_init(bl_small_fft *fft, const bl_kernels *kernels, int n)
{
    const int width = bl_small_fft_width(n);
    fft->kernels = kernels;
    fft->n = n;
    for (int i = 0; i < n; i++) {
        const int row = i / width, column = i % width;
        const double radians = -2 * BL_PI * row * column / n;
        fft->twiddles[i] = (float)cos(radians);
        fft->twiddles[n + i] = (float)sin(radians);
    }
}

static void tabulate(void)
{
    /* Narrower tables have not been measured to beat FFTW. */
    enum { MIN_LANES = 8 };
    const bl_kernels *widest = bl_kernels_get();
    for (int i = 0; i < N_SIZES && widest->n_lanes >= MIN_LANES; i++) {
        const int n = MIN_SIZE << i;
        bl_small_fft_init(&ffts[i], bl_small_fft_fits(widest, n) ? widest : bl_kernels_at(1), n);
    }
}

const bl_small_fft *bl_small_fft_get(int n)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, tabulate);
    for (int i = 0; i < N_SIZES; i++)
        if (ffts[i].n == n)
            return &ffts[i];
    return NULL;
}
