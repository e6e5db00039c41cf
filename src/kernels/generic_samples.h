/* Kernels on interleaved samples; part of generic.h. */

/* The sample ring is larger than the inner caches, and the hardware gives up at each page. */
INLINE void prefetch(const void *p, uintptr_t n_bytes_ahead)
{
    __builtin_prefetch(
        (const void *)((uintptr_t)p + n_bytes_ahead)); /* NOLINT: may be past the end */
}

enum { TILE = 64 };

/* Moves every other 32-bit word to the front. The floats are only shuffled, never computed with. */
INLINE void unzip_words(float *out, const float *in, int n)
{
    for (int i = 0; i < n / 2; i += LANES) {
        v_store(out + i, v_evens(in + 2 * i));
        v_store(out + n / 2 + i, v_odds(in + 2 * i));
    }
}

/* Returns the tile's samples channel by channel. Each unzip halves the channels that are mixed. */
INLINE const char *part_channels(float (*tiles)[BL_MAX_ANTENNAS * TILE], const int16_t *in,
                                 int n_channels)
{
    const float *from = (const float *)in;
    if (LANES > 1 && !(n_channels & (n_channels - 1))) {
        for (int pass = 0; 1 << pass < n_channels; from = tiles[pass++ % 2])
            unzip_words(tiles[pass % 2], from, n_channels * TILE);
        return (const char *)from;
    }
    for (int t = 0; t < TILE; t++)
        for (int c = 0; c < n_channels; c++)
            memcpy(&tiles[0][c * TILE + t], in + 2 * (t * n_channels + c), sizeof(float));
    return (const char *)tiles[0];
}

INLINE void from_sc16_tiles(bl_cf32 *const *out, const int16_t *in, int n_channels, int n)
{
    for (int i = 0; i < n; i += TILE) {
        _Alignas(64) float tiles[2][BL_MAX_ANTENNAS * TILE];
        const char *tile = part_channels(tiles, in + 2 * i * n_channels, n_channels);
        for (int c = 0; c < n_channels; c++) {
            float *to = (float *)(out[c] + i);
            for (int t = 0; t < 2 * TILE; t += LANES) {
                if (t % 16 == 0)
                    prefetch(to + t, 2048);
                v_store(to + t, v_load_i16(tile + 4 * c * TILE + 2 * t) * 0x1p-15f);
            }
        }
    }
}

static void from_sc16(bl_cf32 *const *out, const int16_t *in, int n_channels, int n)
{
    const int n_whole = n / TILE * TILE;
    if (n_channels == 1)
        from_sc16_tiles(out, in, 1, n_whole);
    else if (n_channels == 2)
        from_sc16_tiles(out, in, 2, n_whole);
    else if (n_channels == 4)
        from_sc16_tiles(out, in, 4, n_whole);
    else if (n_channels == 8)
        from_sc16_tiles(out, in, 8, n_whole);
    else
        from_sc16_tiles(out, in, n_channels, n_whole);
    for (int i = n_whole; i < n; i++) {
        for (int c = 0; c < n_channels; c++) {
            const int16_t *pair = in + 2 * (i * n_channels + c);
            out[c][i] = CMPLXF(pair[0] * 0x1p-15f, pair[1] * 0x1p-15f);
        }
    }
}

static int zero_invalid(float *x, int n)
{
    int n_invalid = 0;
    for (int i = 0; i < n; i++) {
        if (!(fabsf(x[i]) < BL_MAX_SAMPLE)) {
            x[i] = 0;
            n_invalid++;
        }
    }
    return n_invalid;
}

typedef struct {
    float low, high;
} extremes;

INLINE extremes measure(bl_level_sums *sums, const float *x, int n)
{
    vc sum = c_zero(), power = sum, low = sum, high = sum;
    for (int i = 0; i < n; i += 2 * LANES) {
        prefetch(x + i, 2048);
        const vc v = c_load(x + i, LANES);
        sum = (vc){sum.re + v.re, sum.im + v.im};
        power = (vc){power.re + v.re * v.re, power.im + v.im * v.im};
        low = (vc){v_min(low.re, v.re), v_min(low.im, v.im)};
        high = (vc){v_max(high.re, v.re), v_max(high.im, v.im)};
    }
    float pairs[2 * LANES];
    c_store(pairs, LANES, sum);
    sums->sum = c_sum((vc){v_evens(pairs), v_odds(pairs)});
    sums->energy = v_sum(power.re + power.im);
    return (extremes){-v_largest(-v_min(low.re, low.im)), v_largest(v_max(high.re, high.im))};
}

static void scrub(bl_level_sums *sums, bl_cf32 *samples, int n)
{
    float *x = (float *)samples;
    extremes e = measure(sums, x, 2 * n);
    sums->n_invalid = 0;
    if (isnan(sums->energy) || !(-e.low < BL_MAX_SAMPLE && e.high < BL_MAX_SAMPLE)) {
        sums->n_invalid = zero_invalid(x, 2 * n);
        e = measure(sums, x, 2 * n);
    }
    /* Silence is no flat top, so an extreme of 0 matches nothing. */
    const float low = e.low < 0 ? e.low : NAN, high = e.high > 0 ? e.high : NAN;
    int n_at_peak = 0;
    for (int i = 0; i < 2 * n; i++)
        n_at_peak += (x[i] == low) + (x[i] == high);
    sums->n_at_peak = n_at_peak;
}

INLINE void fold_part(float *y, const float *x, const float *direct, const float *cross, vc offset,
                      bool add, uintptr_t n_bytes_ahead, int n)
{
    for (int i = 0; i < 2 * n; i += 2 * LANES) {
        prefetch(x + i, n_bytes_ahead);
        const vf a = v_load(x + i) - offset.re, b = v_load(x + i + LANES) - offset.im;
        vf low = a * v_load(direct + i) + v_partner(a, b) * v_load(cross + i);
        vf high = b * v_load(direct + i + LANES) + v_partner(b, a) * v_load(cross + i + LANES);
        if (add) {
            low += v_load(y + i);
            high += v_load(y + i + LANES);
        }
        v_store(y + i, low);
        v_store(y + i + LANES, high);
    }
}

/* Two registers that hold `even` and `odd` in turn, as interleaved samples do. */
INLINE vc alternate(float even, float odd)
{
    float pairs[2 * LANES];
    v_store_zipped(pairs, v_splat(even), v_splat(odd));
    return c_load(pairs, LANES);
}

static void fold(bl_cf32 *out, const bl_cf32 *samples, const float *table, bl_cf32 dc, int n,
                 int n_extra, int n_ahead)
{
    const float *x = (const float *)samples, *cross = table + 2 * (n + n_extra);
    const vc offset = alternate(crealf(dc), cimagf(dc));
    const uintptr_t ahead = n_ahead * sizeof *samples;
    fold_part((float *)out, x, table, cross, offset, false, ahead, n);
    fold_part((float *)out, x + 2 * n, table + 2 * n, cross + 2 * n, offset, true, ahead, n_extra);
}

INLINE vc c_unzip(const bl_cf32 *x)
{
    return (vc){v_evens((const float *)x), v_odds((const float *)x)};
}

static void split(float *plane, const bl_cf32 *x, int n)
{
    for (int i = 0; i < n; i += LANES)
        c_store(plane + i, n, c_unzip(x + i));
}

static void join_product(bl_cf32 *out, const float *a, const float *b, int b_stride, int n)
{
    for (int i = 0; i < n; i += LANES) {
        const vc product = c_mul(c_load(a + i, n), c_conj(c_load(b + i, b_stride)));
        v_store_zipped((float *)(out + i), product.re, product.im);
    }
}

static void add_sample_power(float *row, const bl_cf32 *x, int n)
{
    for (int i = 0; i < n; i += LANES)
        v_store(row + i, v_load(row + i) + c_power(c_unzip(x + i)));
}

static void add_scaled(bl_cf32 *out, const bl_cf32 *samples, bl_cf32 tap, int n)
{
    const float *x = (const float *)samples, re = crealf(tap);
    float *y = (float *)out;
    const vc cross = alternate(-cimagf(tap), cimagf(tap));
    int i = 0;
    for (; i + 2 * LANES <= 2 * n; i += 2 * LANES) {
        const vf a = v_load(x + i), b = v_load(x + i + LANES);
        v_store(y + i, v_load(y + i) + a * re + v_partner(a, b) * cross.re);
        v_store(y + i + LANES, v_load(y + i + LANES) + b * re + v_partner(b, a) * cross.im);
    }
    for (; i < 2 * n; i++)
        y[i] = y[i] + x[i] * re + x[i ^ 1] * (i % 2 ? cimagf(tap) : -cimagf(tap));
}

static bl_cf32 inner(const bl_cf32 *first, const bl_cf32 *second, int n)
{
    const float *a = (const float *)first, *b = (const float *)second;
    vc direct = c_zero(), cross = c_zero();
    int i = 0;
    for (; i + 2 * LANES <= 2 * n; i += 2 * LANES) {
        const vc x = c_load(a + i, LANES), y = c_load(b + i, LANES);
        direct = (vc){direct.re + x.re * y.re, direct.im + x.im * y.im};
        cross =
            (vc){cross.re + x.re * v_partner(y.re, y.im), cross.im + x.im * v_partner(y.im, y.re)};
    }
    const vc signs = alternate(1, -1);
    float re = v_sum(direct.re + direct.im), im = v_sum(cross.re * signs.re + cross.im * signs.im);
    for (; i < 2 * n; i += 2) {
        re += a[i] * b[i] + a[i + 1] * b[i + 1];
        im += a[i] * b[i + 1] - a[i + 1] * b[i];
    }
    return CMPLXF(re, im);
}

static bl_cf32 interpolate(const bl_cf32 *samples, const float *a, const float *b, float mix, int n)
{
    const float *x = (const float *)samples;
    vf sum[2] = {0};
    for (int i = 0; i < 2 * n; i += 2 * LANES)
        for (int u = 0, j = i; u < 2; u++, j += LANES)
            sum[u] += v_load(x + j) * (v_load(a + j) + v_load(b + j) * mix);
    float pairs[2 * LANES];
    v_store(pairs, sum[0]);
    v_store(pairs + LANES, sum[1]);
    return c_sum((vc){v_evens(pairs), v_odds(pairs)});
}
