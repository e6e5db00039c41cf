/* A filter with many inputs and outputs, and the sums that fit one; part of generic.h. */

/* As many sums as leave registers for the samples and a tap. */
enum { FILTER_OUTPUTS = 4, FILTER_VECTORS = LANES == 16 ? 2 : 1 };

INLINE void filter_some(bl_cf32 *const *out, const float *planes, int stride, const bl_cf32 *taps,
                        int n_taps, int m_in, int m_out, int n_outputs, int n)
{
    for (int i = 0; i < n; i += FILTER_VECTORS * LANES) {
        vc sums[FILTER_OUTPUTS][FILTER_VECTORS];
        UNROLLED (int o = 0; o < n_outputs; o++)
            UNROLLED (int v = 0; v < FILTER_VECTORS; v++)
                sums[o][v] = c_zero();
        const bl_cf32 *tap = taps;
        for (int lag = 0; lag < n_taps; lag++) {
            for (int p = 0; p < m_in; p++, tap += m_out) {
                vc x[FILTER_VECTORS];
                UNROLLED (int v = 0; v < FILTER_VECTORS; v++)
                    x[v] = c_load(planes + 2 * p * stride + i + v * LANES - lag, stride);
                UNROLLED (int o = 0; o < n_outputs; o++) {
                    const vc gain = {v_splat(crealf(tap[o])), v_splat(cimagf(tap[o]))};
                    UNROLLED (int v = 0; v < FILTER_VECTORS; v++)
                        sums[o][v] = c_add_mul(sums[o][v], gain, x[v]);
                }
            }
        }
        UNROLLED (int o = 0; o < n_outputs; o++)
            UNROLLED (int v = 0; v < FILTER_VECTORS; v++)
                v_store_zipped((float *)(out[o] + i + v * LANES), sums[o][v].re, sums[o][v].im);
    }
}

static void filter(bl_cf32 *const *out, const float *planes, int stride, const bl_cf32 *taps,
                   int n_taps, int m_in, int m_out, int n)
{
    int o = 0;
    for (; o + FILTER_OUTPUTS <= m_out; o += FILTER_OUTPUTS)
        filter_some(out + o, planes, stride, taps + o, n_taps, m_in, m_out, FILTER_OUTPUTS, n);
    for (; o + 2 <= m_out; o += 2)
        filter_some(out + o, planes, stride, taps + o, n_taps, m_in, m_out, 2, n);
    if (o < m_out)
        filter_some(out + o, planes, stride, taps + o, n_taps, m_in, m_out, 1, n);
}

enum { DOUBLE_LANES = LANES > 1 ? LANES / 2 : 1 };
typedef double vd __attribute__((vector_size(DOUBLE_LANES * sizeof(double))));

INLINE vd d_load(const double *p)
{
    vd v;
    memcpy(&v, p, sizeof v);
    return v;
}

static double _Complex dot_precisely(const double *a, const double *b, int stride, int n)
{
    vd sums[2][4] = {0};
    for (int i = 0; i < n; i += 2 * DOUBLE_LANES) {
        UNROLLED (int u = 0; u < 2; u++) {
            const int k = i + u * DOUBLE_LANES;
            const vd a_re = d_load(a + k), a_im = d_load(a + stride + k), b_re = d_load(b + k),
                     b_im = d_load(b + stride + k);
            sums[u][0] += a_re * b_re;
            sums[u][1] += a_im * b_im;
            sums[u][2] += a_im * b_re;
            sums[u][3] += a_re * b_im;
        }
    }
    const vd re = sums[0][0] + sums[0][1] + sums[1][0] + sums[1][1],
             im = sums[0][2] - sums[0][3] + sums[1][2] - sums[1][3];
    double _Complex sum = 0;
    for (int lane = 0; lane < DOUBLE_LANES; lane++)
        sum += CMPLX(re[lane], im[lane]);
    return sum;
}
