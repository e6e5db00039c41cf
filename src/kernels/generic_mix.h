/*
 * Sums over several vectors of interleaved samples at once; part of generic.h. What the vectors
 * share stays in registers, which is most of the work where they are short.
 */

enum { MIX_GROUP = 3 }; /* as many pairs of sums as AVX2 has registers for */

INLINE void add_mix_part(float *out, const float *x, int stride, const bl_cf32 *taps, int n_vectors,
                         int n_pairs)
{
    vc direct[MIX_GROUP], cross[MIX_GROUP];
    UNROLLED (int p = 0; p < n_pairs; p++) {
        direct[p] = c_load(out + 2 * p * LANES, LANES);
        cross[p] = c_zero();
    }
    for (int j = 0; j < n_vectors; j++, x += 2 * stride) {
        const vf re = v_splat(crealf(taps[j])), im = v_splat(cimagf(taps[j]));
        UNROLLED (int p = 0; p < n_pairs; p++) {
            const vc v = c_load(x + 2 * p * LANES, LANES);
            direct[p] = (vc){direct[p].re + v.re * re, direct[p].im + v.im * re};
            cross[p] = (vc){cross[p].re + v.re * im, cross[p].im + v.im * im};
        }
    }
    const vc signs = alternate(-1, 1);
    UNROLLED (int p = 0; p < n_pairs; p++)
        c_store(out + 2 * p * LANES, LANES,
                (vc){direct[p].re + v_partner(cross[p].re, cross[p].im) * signs.re,
                     direct[p].im + v_partner(cross[p].im, cross[p].re) * signs.im});
}

static void add_mix(bl_cf32 *out, const bl_cf32 *vectors, int stride, const bl_cf32 *taps,
                    int n_vectors, int n)
{
    if (n < LANES) {
        for (int j = 0; j < n_vectors; j++)
            add_scaled(out, vectors + j * stride, taps[j], n);
        return;
    }
    /* The last vector of outputs may overlap the one before, so it is worked out first. */
    bl_cf32 last[LANES];
    if (n % LANES) {
        memcpy(last, out + n - LANES, sizeof last);
        add_mix_part((float *)last, (const float *)(vectors + n - LANES), stride, taps, n_vectors,
                     1);
    }
    int i = 0;
    for (; i + MIX_GROUP * LANES <= n; i += MIX_GROUP * LANES)
        add_mix_part((float *)(out + i), (const float *)(vectors + i), stride, taps, n_vectors,
                     MIX_GROUP);
    for (; i + LANES <= n; i += LANES)
        add_mix_part((float *)(out + i), (const float *)(vectors + i), stride, taps, n_vectors, 1);
    if (n % LANES)
        memcpy(out + n - LANES, last, sizeof last);
}

/* `rest` is the last vector of b, with zeros where the whole ones have covered it. */
INLINE void inner_group(bl_cf32 *sums, const float *a, int stride, const float *b, vc rest,
                        int n_vectors, int n)
{
    vc direct[MIX_GROUP], cross[MIX_GROUP];
    UNROLLED (int j = 0; j < n_vectors; j++)
        direct[j] = cross[j] = c_zero();
    for (int i = 0; i < n; i += LANES) {
        const int at = 2 * BL_MIN(i, n - LANES);
        const vc y = i + LANES <= n ? c_load(b + at, LANES) : rest;
        const vc swapped = {v_partner(y.re, y.im), v_partner(y.im, y.re)};
        UNROLLED (int j = 0; j < n_vectors; j++) {
            const vc x = c_load(a + 2 * j * stride + at, LANES);
            direct[j] = (vc){direct[j].re + x.re * y.re, direct[j].im + x.im * y.im};
            cross[j] = (vc){cross[j].re + x.re * swapped.re, cross[j].im + x.im * swapped.im};
        }
    }
    const vc signs = alternate(1, -1);
    UNROLLED (int j = 0; j < n_vectors; j++)
        sums[j] = CMPLXF(v_sum(direct[j].re + direct[j].im),
                         v_sum(cross[j].re * signs.re + cross[j].im * signs.im));
}

#define EIGHT(x) x, x, x, x, x, x, x, x
static const float zeros_then_ones[64] = {[32] = EIGHT(1), EIGHT(1), EIGHT(1), EIGHT(1)};

static void inner_each(bl_cf32 *sums, const bl_cf32 *vectors, int stride, const bl_cf32 *b,
                       int n_vectors, int n)
{
    int j = 0;
    if (n >= LANES) {
        const vc last = c_load((const float *)(b + n - LANES), LANES);
        const vc mask = c_load(zeros_then_ones + 32 - 2 * (LANES - n % LANES), LANES);
        const vc rest = {last.re * mask.re, last.im * mask.im};
        for (; j + MIX_GROUP <= n_vectors; j += MIX_GROUP)
            inner_group(sums + j, (const float *)(vectors + j * stride), stride, (const float *)b,
                        rest, MIX_GROUP, n);
    }
    for (; j < n_vectors; j++)
        sums[j] = inner(vectors + j * stride, b, n);
}
