/*
 * Kernels across subcarriers; part of generic.h. They apply a phase ramp, x[k] exp(2 pi j (phase +
 * slope k)), give the sums for its weighted least-squares fit, and do dot products, FIR smoothing
 * and the limiting of narrowband interference. kernels.h defines each.
 */

/* exp(2 pi j turns), to about 1e-6: Taylor series for half the angle, then squared. */
INLINE vc c_phasor(vf turns)
{
    const vf x = (turns - v_round(turns)) * (float)BL_PI, xx = x * x;
    vf s = xx * (-1 / 39916800.0f) + 1 / 362880.0f;
    s = ((s * xx - 1 / 5040.0f) * xx + 1 / 120.0f) * xx - 1 / 6.0f;
    s = s * xx * x + x;
    vf c = xx * (-1 / 3628800.0f) + 1 / 40320.0f;
    c = (((c * xx - 1 / 720.0f) * xx + 1 / 24.0f) * xx - 0.5f) * xx + 1.0f;
    return (vc){c * c - s * s, (s + s) * c};
}

static void rotate(float *out, const float *x, const float *k, float phase, float slope, int n)
{
    for (int i = 0; i < n; i += LANES)
        c_store(out + i, n, c_mul(c_load(x + i, n), c_phasor(v_load(k + i) * slope + phase)));
}

INLINE void turn_planes(float *out, const float *x, float phase, float slope, int m, int n)
{
    /* Each phasor comes from the last but one, for as long as rounding stays small. */
    enum { RUN = 16 * LANES };
    static const float index[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    const vc step = c_phasor(v_splat(slope * LANES)), two_steps = c_mul(step, step);
    for (int first = 0; first < n; first += RUN) {
        vc phasor = c_phasor((v_load(index) + (float)first) * slope + phase);
        vc next = c_mul(phasor, step);
        for (int i = first, end = BL_MIN(first + RUN, n); i < end; i += LANES) {
            for (int a = 0, at = i; a < m; a++, at += 2 * n)
                c_store(out + at, n, c_mul(c_load(x + at, n), phasor));
            const vc later = c_mul(phasor, two_steps);
            phasor = next;
            next = later;
        }
    }
}

static void turn(float *out, const float *x, float phase, float slope, int m, int n)
{
    FOR_ANTENNAS(turn_planes, out, x, phase, slope);
}

static void ramp_sums(bl_ramp_sums *sums, const float *z, const float *x, const float *weight,
                      const float *k, float phase, float slope, int n)
{
    vc c = c_zero(), kc = c_zero();
    vf e = v_splat(0), ke = e, kke = e, received = e, n_cells = e;
    for (int i = 0; i < n; i += LANES) {
        const vf ki = v_load(k + i), w = v_load(weight + i);
        const vc zi = c_load(z + i, n), xi = c_load(x + i, n);
        const vc ci = c_scale(c_mul(zi, c_conj(c_mul(xi, c_phasor(ki * slope + phase)))), w);
        const vf ei = c_power(xi) * w, present = v_min(c_power(xi) * 1e9f, v_splat(1));
        c = (vc){c.re + ci.re, c.im + ci.im};
        kc = (vc){kc.re + ci.re * ki, kc.im + ci.im * ki};
        e += ei;
        ke += ei * ki;
        kke += ei * ki * ki;
        received += c_power(zi) * w * present;
        n_cells += present;
    }
    *sums = (bl_ramp_sums){c_sum(c),   c_sum(kc),       v_sum(e),      v_sum(ke),
                           v_sum(kke), v_sum(received), v_sum(n_cells)};
}

static bl_cf32 dot(const float *a, const float *b, int b_stride, int n)
{
    vf rr = v_splat(0), ii = rr, ir = rr, ri = rr;
    for (int i = 0; i < n; i += LANES) {
        const vc x = c_load(a + i, n), y = c_load(b + i, b_stride);
        rr += x.re * y.re;
        ii += x.im * y.im;
        ir += x.im * y.re;
        ri += x.re * y.im;
    }
    return c_sum((vc){rr + ii, ir - ri});
}

static float dot_rows(const float *a, const float *b, int n)
{
    vf sum[4] = {0};
    int i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        for (int u = 0; u < 4; u++)
            sum[u] += v_load(a + i + u * LANES) * v_load(b + i + u * LANES);
    for (; i < n; i += LANES)
        sum[0] += v_load(a + i) * v_load(b + i);
    return v_sum(sum[0] + sum[1] + sum[2] + sum[3]);
}

static void scale_add(float *out, const float *a, float gain, const float *b, int n)
{
    for (int i = 0; i < n; i += LANES)
        v_store(out + i, v_load(a + i) * gain + (b ? v_load(b + i) : v_splat(0)));
}

static void scale_rows(float *out, const float *rows, const float *weight, int n_rows, int n)
{
    for (int r = 0; r < n_rows; r++, out += n, rows += n)
        for (int i = 0; i < n; i += LANES)
            v_store(out + i, v_load(rows + i) * v_load(weight + i));
}

/* On a row of one vector, the filter is a small matrix: that needs no padded copy. */
static void smooth_short(float *out, const float *rows, const float *taps, int half_width,
                         int n_rows)
{
    float line[2 * LANES];
    for (int i = 0; i < 2 * LANES; i++)
        line[i] = abs(i - LANES) <= half_width ? taps[abs(i - LANES)] : 0;
    vf columns[LANES];
    for (int k = 0; k < LANES; k++)
        columns[k] = v_load(line + LANES - k);
    for (int r = 0; r < n_rows; r++, out += LANES, rows += LANES) {
        vf sum = v_splat(0);
        for (int k = 0; k < LANES; k++)
            sum += columns[k] * rows[k];
        v_store(out, sum);
    }
}

static void smooth(float *out, const float *rows, const float *taps, int half_width, int n_rows,
                   int n)
{
    if (n == LANES) {
        smooth_short(out, rows, taps, half_width, n_rows);
        return;
    }
    half_width = BL_MIN(half_width, n - 1);
    enum { UNROLL = 4 }; /* sums in flight, to cover the latency of a multiply-add */
    _Alignas(64) float padded[BL_MAX_ROW + 2 * BL_MAX_HALF_WIDTH + UNROLL * LANES];
    float *x = padded + BL_MAX_HALF_WIDTH;
    memset(x - half_width, 0, half_width * sizeof *x);
    memset(x + n, 0, (half_width + UNROLL * LANES) * sizeof *x);
    for (int r = 0; r < n_rows; r++, out += n, rows += n) {
        memcpy(x, rows, n * sizeof *x);
        for (int i = 0; i < n; i += UNROLL * LANES) {
            vf sum[UNROLL];
            for (int u = 0; u < UNROLL; u++)
                sum[u] = v_load(x + i + u * LANES) * taps[0];
            for (int t = 1; t <= half_width; t++)
                for (int u = 0, j = i; u < UNROLL; u++, j += LANES)
                    sum[u] += (v_load(x + j - t) + v_load(x + j + t)) * taps[t];
            for (int u = 0; u < UNROLL; u++)
                if (i + u * LANES < n)
                    v_store(out + i + u * LANES, sum[u]);
        }
    }
}

INLINE vf slide(float *out, const float *row, int width, int n_vectors)
{
    vf sum[4], largest = v_splat(0);
    UNROLLED (int u = 0; u < n_vectors; u++)
        sum[u] = v_load(row + u * LANES);
    for (int t = 1; t < width; t++)
        UNROLLED (int u = 0; u < n_vectors; u++)
            sum[u] += v_load(row + u * LANES + t);
    UNROLLED (int u = 0; u < n_vectors; u++) {
        v_store(out + u * LANES, sum[u]);
        largest = v_max(largest, sum[u]);
    }
    return largest;
}

static float sliding_sum(float *out, const float *row, int width, int n)
{
    vf largest = v_splat(0);
    int i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        largest = v_max(largest, slide(out + i, row + i, width, 4));
    for (; i < n; i += LANES)
        largest = v_max(largest, slide(out + i, row + i, width, 1));
    return v_largest(largest);
}

static void add_square(float *row, const float *x, float gain, float offset, float weight, int n)
{
    for (int i = 0; i < n; i += LANES) {
        const vf value = v_load(x + i) * gain + offset;
        v_store(row + i, v_load(row + i) + value * weight * value);
    }
}

/*
 * The typical power is a mean of fourth roots, trimmed twice, which even a quarter of strong bins
 * hardly moves. For noise its fourth power is at most gamma(5/4)^4 = 0.67 of the mean power, so
 * limiting starts about 8 dB above that mean. Both factors are empirical: lower ones would limit
 * more of an interferer, and more of the signal's own peaks.
 */
static const float trim_over_mean = 1.2f, limit_over_typical = 10;

static float limit(float *row, int n)
{
    _Alignas(64) float roots[BL_MAX_ROW];
    for (int i = 0; i < n; i += LANES)
        v_store(roots + i, v_fourth_root(v_load(row + i)));
    float mean = INFINITY;
    for (int round = 0; round < 3; round++) {
        vf sum = v_splat(0);
        for (int i = 0; i < n; i += LANES)
            sum += v_min(v_load(roots + i), v_splat(trim_over_mean * mean));
        mean = v_sum(sum) / (float)n;
    }
    const vf top = v_splat(limit_over_typical * mean * mean * mean * mean + 1e-30f);
    vf energy = v_splat(0);
    for (int i = 0; i < n; i += LANES) {
        const vf power = v_load(row + i), gain = top / v_max(power, top);
        v_store(row + i, gain);
        energy += power * gain * gain;
    }
    return v_sum(energy);
}
