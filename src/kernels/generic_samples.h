/*
 * Kernels on interleaved samples; part of generic.h. They convert sc16, sanitise and meter, run FIR
 * taps, and window an OFDM symbol and fold it for the FFT:
 *
 *   out[i] = w[i] x[i] + w[n + i] x[n + i],    the second term for i < n_extra.
 *
 * kernels.h defines each.
 */

/* The sample ring is larger than the inner caches, and the hardware gives up at each page. */
INLINE void prefetch(const void *p, uintptr_t n_bytes_ahead)
{
    __builtin_prefetch(
        (const void *)((uintptr_t)p + n_bytes_ahead)); /* NOLINT: may be past the end */
}

enum { TILE = 16 };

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
    else if (n_channels == 16)
        from_sc16_tiles(out, in, 16, n_whole);
    else
        from_sc16_tiles(out, in, n_channels, n_whole);
    for (int i = n_whole; i < n; i++) {
        for (int c = 0; c < n_channels; c++) {
            const int16_t *pair = in + 2 * (i * n_channels + c);
            out[c][i] = CMPLXF(pair[0] * 0x1p-15f, pair[1] * 0x1p-15f);
        }
    }
}

INLINE void quantise(int16_t *out, const float *x)
{
    v_store_i16(out, v_min(v_max(v_load(x) * 0x1p15f, v_splat(INT16_MIN)), v_splat(INT16_MAX)));
}

static void to_sc16(int16_t *out, const bl_cf32 *samples, int n)
{
    const float *x = (const float *)samples;
    int i = 0;
    for (; i + LANES <= 2 * n; i += LANES)
        quantise(out + i, x + i);
    float rest[LANES] = {0};
    int16_t words[LANES];
    memcpy(rest, x + i, (2 * n - i) * sizeof *rest);
    quantise(words, rest);
    memcpy(out + i, words, (2 * n - i) * sizeof *words);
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

/* Each part's extremes are kept, so that only the parts that hold a peak are searched for more. */
enum { N_PEAK_PARTS = 8 };

typedef struct {
    vf lows[N_PEAK_PARTS], highs[N_PEAK_PARTS];
    float low, high;
} extremes;

INLINE void measure(bl_level_sums *sums, extremes *e, const float *x, int part_length, int n)
{
    vc sum = c_zero(), power = sum;
    vf lowest = v_splat(0), highest = lowest;
    for (int part = 0, i = 0; i < n; part++) {
        vf low = v_splat(0), high = low;
        for (const int end = BL_MIN(i + part_length, n); i < end; i += 2 * LANES) {
            const vc v = c_load(x + i, LANES);
            sum = (vc){sum.re + v.re, sum.im + v.im};
            power = (vc){power.re + v.re * v.re, power.im + v.im * v.im};
            low = v_min(low, v_min(v.re, v.im));
            high = v_max(high, v_max(v.re, v.im));
        }
        lowest = v_min(lowest, e->lows[part] = low);
        highest = v_max(highest, e->highs[part] = high);
    }
    float pairs[2 * LANES];
    c_store(pairs, LANES, sum);
    sums->sum = c_sum((vc){v_evens(pairs), v_odds(pairs)});
    sums->energy = v_sum(power.re + power.im);
    e->low = -v_largest(-lowest);
    e->high = v_largest(highest);
}

INLINE int count_peak(const float *x, const vf *part_peaks, float peak, int part_length, int n)
{
    int count = 0;
    /* Silence is no flat top. */
    for (int first = 0; first < n && peak != 0; first += part_length, part_peaks++) {
        if (!v_count(*part_peaks, peak))
            continue;
        for (int i = first; i < BL_MIN(first + part_length, n); i += LANES)
            count += v_count(v_load(x + i), peak);
    }
    return count;
}

static void sanitize(bl_level_sums *sums, bl_cf32 *samples, int n)
{
    const int part_length = 2 * bl_row_length(bl_ceil_div(n, N_PEAK_PARTS));
    float *x = (float *)samples;
    extremes e;
    measure(sums, &e, x, part_length, 2 * n);
    sums->n_invalid = 0;
    if (isnan(sums->energy) || !(-e.low < BL_MAX_SAMPLE && e.high < BL_MAX_SAMPLE)) {
        sums->n_invalid = zero_invalid(x, 2 * n);
        measure(sums, &e, x, part_length, 2 * n);
    }
    sums->n_at_peak = count_peak(x, e.lows, e.low, part_length, 2 * n) +
                      count_peak(x, e.highs, e.high, part_length, 2 * n);
}

/* Two registers that hold `even` and `odd` in turn, as interleaved samples do. */
INLINE vc alternate(float even, float odd)
{
    float pairs[2 * LANES];
    v_store_zipped(pairs, v_splat(even), v_splat(odd));
    return c_load(pairs, LANES);
}

INLINE vc c_unzip(const bl_cf32 *x)
{
    return (vc){v_evens((const float *)x), v_odds((const float *)x)};
}

INLINE vc tapered(const bl_cf32 *x, bl_taper taper, int at, int n)
{
    const int length = n + taper.n_extra;
    UNROLLED (int i = 0; i < LANES; i += 8)
        prefetch(x + at + i, taper.n_ahead * sizeof *x);
    const vc product = c_mul(c_unzip(x + at), c_load(taper.plane + at, length));
    if (__builtin_expect(at >= taper.n_extra, 1))
        return product;
    UNROLLED (int i = 0; i < LANES; i += 8)
        prefetch(x + n + at + i, taper.n_ahead * sizeof *x);
    return c_add_mul(product, c_unzip(x + n + at), c_load(taper.plane + n + at, length));
}

static void fold(bl_cf32 *out, const bl_cf32 *x, const bl_taper *given, int n)
{
    const bl_taper taper = *given;
    for (int i = 0; i < n; i += LANES) {
        const vc sum = tapered(x, taper, i, n);
        v_store_zipped((float *)(out + i), sum.re, sum.im);
    }
}

static void split(float *plane, const bl_cf32 *x, int n)
{
    for (int i = 0; i < n; i += LANES) {
        UNROLLED (int k = 0; k < LANES; k += 8)
            prefetch(x + i + k, 2048);
        c_store(plane + i, n, c_unzip(x + i));
    }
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
    if (LANES > 1 && i + LANES <= 2 * n) {
        const vf a = v_load(x + i);
        v_store(y + i, v_load(y + i) + a * re + v_partner(a, a) * cross.re);
        i += LANES;
    }
    for (; i < 2 * n; i += 2) {
        const float a = x[i], b = x[i + 1];
        y[i] = y[i] + a * re - b * cimagf(tap);
        y[i + 1] = y[i + 1] + b * re + a * cimagf(tap);
    }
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
    if (LANES > 1 && i + LANES <= 2 * n) {
        const vf x = v_load(a + i), y = v_load(b + i);
        direct.re += x * y;
        cross.re += x * v_partner(y, y);
        i += LANES;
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
