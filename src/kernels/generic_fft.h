/*
 * DFTs of 64, 128 and 256 points, fused with the steps before and after them; part of generic.h.
 *
 *   transform   Y = DFT(the windowed, folded samples)
 *   correlate   h = IDFT(Y conj(tones)), and the power delay profile, |h|^2 summed over antennas
 *   scan        the largest sum of that profile over `gate` adjacent delays
 *
 * They use Cooley and Tukey's decomposition. The n points are a table with rows of
 * bl_small_fft_width(n). Its columns are transformed, one in each lane; then it is twiddled and
 * transposed, and its rows likewise.
 */

enum { MAX_RADIX = 16 };

INLINE void butterfly(vc *a, vc *b)
{
    const vc sum = {a->re + b->re, a->im + b->im};
    *b = (vc){a->re - b->re, a->im - b->im};
    *a = sum;
}

/* a * exp(-2 pi j k / 16), for the k that dft needs. */
INLINE vc sixteenths(vc a, int k)
{
    const float root = 0.70710678f, large = 0.92387953f, small = 0.38268343f;
    if (k % 4 == 0)
        return k ? (vc){a.im, -a.re} : a;
    if (k == 2)
        return (vc){(a.re + a.im) * root, (a.im - a.re) * root};
    if (k == 6)
        return (vc){(a.im - a.re) * root, (a.re + a.im) * -root};
    const float re = k == 1 ? large : k == 3 ? small : -large;
    const float im = k == 1 ? -small : k == 3 ? -large : small;
    return c_mul(a, (vc){v_splat(re), v_splat(im)});
}

INLINE void dft4(vc *x, int stride)
{
    vc a = x[0], b = x[stride], c = x[2 * stride], d = x[3 * stride];
    butterfly(&a, &c);
    butterfly(&b, &d);
    d = sixteenths(d, 4);
    butterfly(&a, &b);
    butterfly(&c, &d);
    x[0] = a;
    x[stride] = c;
    x[2 * stride] = b;
    x[3 * stride] = d;
}

/* Of 8 or 16 values, which it overwrites. */
INLINE void dft(vc *out, vc *x, int radix)
{
    const int width = radix / 4;
    UNROLLED (int i = 0; i < width; i++)
        dft4(x + i, width);
    UNROLLED (int k = 0; k < 4; k++) {
        vc *row = x + k * width;
        UNROLLED (int i = 1; i < width; i++)
            row[i] = sixteenths(row[i], i * k * 16 / radix);
        if (width == 4)
            dft4(row, 1);
        else
            butterfly(row, row + 1);
        UNROLLED (int i = 0; i < width; i++)
            out[k + 4 * i] = row[i];
    }
}

/* Takes LANES columns from `column` on, and leaves them as rows of the plane `half_done`. */
INLINE void first_pass(float *half_done, vc *x, const float *twiddles, int column, int n)
{
    const int width = bl_small_fft_width(n), height = n / width;
    vc y[MAX_RADIX];
    dft(y, x, height);
    UNROLLED (int k = 1; k < height; k++)
        y[k] = c_mul(y[k], c_load(twiddles + k * width + column, n));
    UNROLLED (int part = 0; part < 2; part++) {
        UNROLLED (int first = 0; first < height; first += LANES) {
            vf square[LANES];
            UNROLLED (int i = 0; i < LANES; i++)
                square[i] = part ? y[first + i].im : y[first + i].re;
            v_transpose(square);
            UNROLLED (int i = 0; i < LANES; i++)
                v_store(half_done + part * n + (column + i) * height + first, square[i]);
        }
    }
}

/* out[i] gets the LANES results from i * height + row on. */
INLINE void second_pass(vc *out, const float *half_done, int row, int n)
{
    const int width = bl_small_fft_width(n), height = n / width;
    vc x[MAX_RADIX];
    UNROLLED (int i = 0; i < width; i++)
        x[i] = c_load(half_done + i * height + row, n);
    dft(out, x, width);
}

#define FOR_SIZES(body, ...)                                            \
    (LANES > 8 || fft->n == 256 ? body(__VA_ARGS__, fft->twiddles, 256) \
     : fft->n == 128            ? body(__VA_ARGS__, fft->twiddles, 128) \
                                : body(__VA_ARGS__, fft->twiddles, 64))

INLINE void transform_body(float *plane, int n_bins, const bl_cf32 *samples, bl_taper taper,
                           const float *twiddles, int n)
{
    const int width = bl_small_fft_width(n), height = n / width;
    _Alignas(64) float half_done[2 * BL_MAX_SMALL_FFT];
    for (int column = 0; column < width; column += LANES) {
        vc x[MAX_RADIX];
        UNROLLED (int i = 0; i < height; i++)
            x[i] = tapered(samples, taper, i * width + column, n);
        first_pass(half_done, x, twiddles, column, n);
    }
    for (int row = 0; row < height; row += LANES) {
        vc x[MAX_RADIX];
        second_pass(x, half_done, row, n);
        UNROLLED (int i = 0; i < width; i++)
            if (i * height < n_bins)
                c_store(plane + i * height + row, n_bins, x[i]);
    }
}

static void transform(float *plane, int n_bins, const bl_cf32 *x, const bl_taper *taper,
                      const bl_small_fft *fft)
{
    FOR_SIZES(transform_body, plane, n_bins, x, *taper);
}

INLINE vf tones_of(const float *row, bl_tones tones, int at)
{
    return tones.step == 1 ? v_load(row + at)
           : tones.first   ? v_odds(row + 2 * at)
                           : v_evens(row + 2 * at);
}

/* With I and Q exchanged on the way in and on the way out, the transform is its own inverse. */
INLINE void correlate_body(float *response, float *power, bool add, const float *y, bl_tones tones,
                           const float *twiddles, int n)
{
    const int width = bl_small_fft_width(n), height = n / width;
    _Alignas(64) float half_done[2 * BL_MAX_SMALL_FFT];
    for (int column = 0; column < width; column += LANES) {
        vc x[MAX_RADIX];
        UNROLLED (int i = 0; i < height; i++) {
            const int at = i * width + column;
            x[i] = c_zero();
            if (at * tones.step >= tones.n_bins)
                continue;
            const vc bins = {tones_of(y, tones, at), tones_of(y + tones.n_bins, tones, at)};
            const vc product = c_mul(bins, c_conj(c_load(tones.plane + at, tones.stride)));
            x[i] = (vc){product.im, product.re};
        }
        first_pass(half_done, x, twiddles, column, n);
    }
    for (int row = 0; row < height; row += LANES) {
        vc x[MAX_RADIX];
        second_pass(x, half_done, row, n);
        UNROLLED (int i = 0; i < width; i++) {
            const int at = i * height + row;
            c_store(response + at, n, (vc){x[i].im, x[i].re});
            const vf before = add ? v_load(power + at) : v_splat(0);
            v_store(power + at, before + x[i].re * x[i].re + x[i].im * x[i].im);
        }
    }
}

static void correlate(float *responses, float *power, const float *y, const bl_tones *tones, int m,
                      const bl_small_fft *fft)
{
    for (int a = 0; a < m; a++, responses += 2 * fft->n, y += 2 * tones->n_bins)
        FOR_SIZES(correlate_body, responses, power, a > 0, y, *tones);
}

enum { SCAN_SIZE = 64, SCAN_RADIX = 8 };

/* As correlate, for one antenna, but with a window in each lane. */
INLINE void add_delay_powers(vf *powers, const vc *bins, const float *tones, const float *twiddles)
{
    vc half_done[SCAN_SIZE], x[SCAN_RADIX], out[SCAN_RADIX];
    ROLLED (int column = 0; column < SCAN_RADIX; column++, bins += 2, tones++, twiddles++) {
        UNROLLED (int i = 0; i < SCAN_RADIX; i++) {
            const int at = i * SCAN_RADIX;
            const vf re = v_splat(tones[at]), im = v_splat(tones[SCAN_SIZE + at]);
            const vc y = bins[2 * at];
            x[i] = (vc){y.im * re - y.re * im, y.re * re + y.im * im};
        }
        dft(out, x, SCAN_RADIX);
        UNROLLED (int k = 0; k < SCAN_RADIX; k++) {
            const int at = k * SCAN_RADIX;
            const vc twiddle = {v_splat(twiddles[at]), v_splat(twiddles[SCAN_SIZE + at])};
            half_done[at + column] = k ? c_mul(out[k], twiddle) : out[k];
        }
    }
    ROLLED (int row = 0; row < SCAN_RADIX; row++) {
        UNROLLED (int i = 0; i < SCAN_RADIX; i++)
            x[i] = half_done[row * SCAN_RADIX + i];
        dft(out, x, SCAN_RADIX);
        UNROLLED (int i = 0; i < SCAN_RADIX; i++) {
            vf *power = powers + i * SCAN_RADIX + row;
            *power = *power + out[i].re * out[i].re + out[i].im * out[i].im;
        }
    }
}

INLINE vf largest_gate(vf *powers, int gate)
{
    vf sum = v_splat(0), largest = sum;
    for (int i = 0; i < gate; i++)
        sum += powers[SCAN_SIZE + i] = powers[i];
    UNROLLED (int i = 0; i < SCAN_SIZE; i++) {
        largest = v_max(largest, sum);
        sum += powers[i + gate] - powers[i];
    }
    return largest;
}

/* Takes the planes of LANES windows, `stride` apart, and adds zeros up to 2 * SCAN_SIZE bins. */
INLINE void windows_to_lanes(vc *bins, const float *plane, int stride, int n_bins)
{
    for (int at = 0; at < 2 * n_bins; at += LANES) {
        vf square[LANES], *to = at < n_bins ? &bins[at].re : &bins[at - n_bins].im;
        UNROLLED (int i = 0; i < LANES; i++)
            square[i] = v_load(plane + i * stride + at);
        v_transpose(square);
        UNROLLED (int i = 0; i < LANES; i++)
            memcpy((char *)to + i * sizeof *bins, &square[i], sizeof *to);
    }
    for (int k = n_bins; k < 2 * SCAN_SIZE; k++)
        bins[k] = c_zero();
}

static void scan(float *peaks, void *work, const float *windows, const bl_scan_plan *plan, int m)
{
    const int n_bins = plan->tones->n_bins, size = 2 * m * n_bins;
    vc(*bins)[2 * SCAN_SIZE] = work;
    for (int w = 0; w < plan->n_windows; w += LANES, windows += LANES * size) {
        for (int a = 0; a < m; a++)
            windows_to_lanes(bins[a], windows + 2 * a * n_bins, size, n_bins);
        vf peak = v_splat(0);
        for (const bl_tones *t = plan->tones; t < plan->tones + plan->n_tones; t++) {
            vf powers[2 * SCAN_SIZE];
            UNROLLED (int i = 0; i < SCAN_SIZE; i++)
                powers[i] = v_splat(0);
            for (int a = 0; a < m; a++)
                add_delay_powers(powers, bins[a] + t->first, t->plane, plan->fft->twiddles);
            peak = v_max(peak, largest_gate(powers, plan->gate));
        }
        v_store(peaks + w, peak);
    }
}
