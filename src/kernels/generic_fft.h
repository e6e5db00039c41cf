/*
 * The default profile's FFT, as 16 by 16: columns, twiddles, a transposition, and columns again.
 * It writes planes, and so needs neither FFTW's shuffles nor a pass to split. Part of generic.h.
 */

INLINE void butterfly(vc *a, vc *b, vc *c, vc *d)
{
    const vc sum_ac = {a->re + c->re, a->im + c->im}, gap_ac = {a->re - c->re, a->im - c->im};
    const vc sum_bd = {b->re + d->re, b->im + d->im}, gap_bd = {b->re - d->re, b->im - d->im};
    *a = (vc){sum_ac.re + sum_bd.re, sum_ac.im + sum_bd.im};
    *b = (vc){gap_ac.re + gap_bd.im, gap_ac.im - gap_bd.re};
    *c = (vc){sum_ac.re - sum_bd.re, sum_ac.im - sum_bd.im};
    *d = (vc){gap_ac.re - gap_bd.im, gap_ac.im + gap_bd.re};
}

/* x * exp(-2 pi j i / 16) */
INLINE vc turn_sixteenths(vc x, int i)
{
    static const float cosines[] = {
        1,  0.92387953f,  0.70710678f,  0.38268343f,  0, -0.38268343f, -0.70710678f, -0.92387953f,
        -1, -0.92387953f, -0.70710678f, -0.38268343f, 0, 0.38268343f};
    if (i == 0 || i == 4)
        return i ? (vc){x.im, -x.re} : x;
    return c_mul(x, (vc){v_splat(cosines[i]), v_splat(cosines[i + 4])});
}

/* The first half of 16 points, for inputs q, q + 4, q + 8 and q + 12. */
INLINE void first_half(vc *x, int q)
{
    butterfly(x + q, x + q + 4, x + q + 8, x + q + 12);
    for (int r = 1; r < 4; r++)
        x[q + 4 * r] = turn_sixteenths(x[q + 4 * r], q * r);
}

static void fft256(float *plane, const bl_cf32 *samples, const float *twiddles, int n)
{
    _Alignas(64) float columns[2 * 256], rows[2 * 256];
    vc x[16];
    for (int lane = 0; lane < 16; lane += LANES) {
#pragma GCC unroll 4
        for (int q = 0; q < 4; q++) {
            for (int i = q; i < 16; i += 4)
                x[i] = c_unzip(samples + 16 * i + lane);
            first_half(x, q);
        }
#pragma GCC unroll 4
        for (int r = 0; r < 4; r++) {
            butterfly(x + 4 * r, x + 4 * r + 1, x + 4 * r + 2, x + 4 * r + 3);
            for (int q = 0, at = 16 * r + lane; q < 4; q++, at += 64)
                c_store(columns + at, 256, c_mul(x[4 * r + q], c_load(twiddles + at, 256)));
        }
    }
    transpose16(rows, columns);
    transpose16(rows + 256, columns + 256);
    for (int lane = 0; lane < 16; lane += LANES) {
#pragma GCC unroll 4
        for (int q = 0; q < 4; q++) {
            for (int i = q; i < 16; i += 4)
                x[i] = c_load(rows + 16 * i + lane, 256);
            first_half(x, q);
        }
#pragma GCC unroll 4
        for (int r = 0; r < 4; r++) {
            butterfly(x + 4 * r, x + 4 * r + 1, x + 4 * r + 2, x + 4 * r + 3);
            for (int q = 0, at = 16 * r + lane; q < 4; q++, at += 64)
                if (at < n)
                    c_store(plane + at, n, x[4 * r + q]);
        }
    }
}
