/*
 * The hot loops, as a table chosen once for the processor.
 *
 * Per-subcarrier data lies in rows of n floats, n a multiple of BL_ROW_STEP, so that each SIMD lane
 * takes one subcarrier and small matrices need no shuffling:
 *
 *   plane    2 rows: the real parts, then the imaginary parts
 *   vector   m planes, one for each antenna
 *   matrix   m * m rows, Hermitian or lower triangular. For i > j, row i*m + j is the real part of
 *            entry (i, j) and row j*m + i its imaginary part. Row i*m + i is the real diagonal.
 *
 * No pointer needs alignment. Outputs may not overlap inputs unless that is stated.
 */
#ifndef BEAMLOOP_KERNELS_KERNELS_H
#define BEAMLOOP_KERNELS_KERNELS_H

#include <beamloop/types.h>

enum {
    BL_ROW_STEP = 16,
    BL_MAX_LLR = 31, /* LLRs run from -31, surely 0, to +31, surely 1 */
    BL_STATE_BITS = 6,
    BL_TRELLIS_STEP = 24, /* the trellis advances this many bits at a time */
    BL_GATHER_ROWS = 16,
    BL_SCAN_BYTES = 128 * BL_ROW_STEP * sizeof(bl_cf32),
    BL_POLY_A = 0155, /* the generators 133 and 171, with the newest bit lowest */
    BL_POLY_B = 0117,
};

/* Larger values would overflow a float when squared and summed. */
#define BL_MAX_SAMPLE 1e12f

struct bl_ldpc_code;
struct bl_ldpc_word;

typedef struct {
    bl_cf32 sum;
    float energy;
    int n_at_peak; /* I and Q values that equal the highest or the lowest */
    int n_invalid;
} bl_level_sums;

/* With c = weight * z * conj(x * ramp) and e = weight * |x|^2, over the cells where x is not 0: */
typedef struct {
    bl_cf32 c, kc;
    float e, ke, kke;
    float received; /* weight * |z|^2 */
    float n_cells;
} bl_ramp_sums;

/* What n + n_extra samples are multiplied with, before the extra ones are added to the first. */
typedef struct {
    const float *plane; /* with rows of n + n_extra */
    int n_extra;
    int n_ahead; /* the samples so far on are fetched into the cache meanwhile */
} bl_taper;

/* Known tones on every step-th of n_bins bins, from bin `first` on. */
typedef struct {
    const float *plane;      /* the tones alone */
    int stride;              /* between its rows */
    int n_bins, first, step; /* step is 1 or 2, and first is less */
} bl_tones;

typedef struct bl_small_fft bl_small_fft;

typedef struct {
    const bl_small_fft *fft; /* of 64 points */
    const bl_tones *tones;   /* all with 64 tones, a step of 2 and the same n_bins */
    int n_tones;
    int n_windows; /* a multiple of BL_ROW_STEP */
    int gate;
} bl_scan_plan;

typedef struct {
    const char *name;
    int n_lanes; /* a row of just this many will do too, except for the kernels on samples */

    /* Samples. n counts complex samples. */

    /* in has n_channels channels, interleaved; any n. */
    void (*from_sc16)(bl_cf32 *const *out, const int16_t *in, int n_channels, int n);
    /* One channel; any n. Values are rounded and clipped. */
    void (*to_sc16)(int16_t *out, const bl_cf32 *x, int n);
    /* Sanitises and meters: sets invalid values to 0, and measures the rest. */
    void (*sanitize)(bl_level_sums *sums, bl_cf32 *x, int n);
    void (*fold)(bl_cf32 *out, const bl_cf32 *x, const bl_taper *taper, int n);
    /* The first n_bins of the FFT of what fold gives. */
    void (*transform)(float *plane, int n_bins, const bl_cf32 *x, const bl_taper *taper,
                      const bl_small_fft *fft);
    /* The inverse FFT of y * conj(tones) for each of m antennas, and the row of their power. */
    void (*correlate)(float *responses, float *power, const float *y, const bl_tones *tones, int m,
                      const bl_small_fft *fft);
    /*
     * For each window, the most power that correlate gives within `gate` delays in a circle, with
     * any of the tones. work is aligned as an arena's memory, with BL_SCAN_BYTES for each antenna.
     */
    void (*scan)(float *peaks, void *work, const float *windows, const bl_scan_plan *plan, int m);
    void (*split)(float *plane, const bl_cf32 *x, int n);
    /* out = a * conj(b), interleaved. b's rows are b_stride apart. */
    void (*join_product)(bl_cf32 *out, const float *a, const float *b, int b_stride, int n);
    void (*add_sample_power)(float *row, const bl_cf32 *x, int n);
    /* out[i] += tap * x[i]; any n. */
    void (*add_scaled)(bl_cf32 *out, const bl_cf32 *x, bl_cf32 tap, int n);
    /* The sum of conj(a[i]) * b[i]; any n. */
    bl_cf32 (*inner)(const bl_cf32 *a, const bl_cf32 *b, int n);
    /* These two do the same for n_vectors that lie `stride` apart, each with its own tap or sum. */
    void (*add_mix)(bl_cf32 *out, const bl_cf32 *vectors, int stride, const bl_cf32 *taps,
                    int n_vectors, int n);
    void (*inner_each)(bl_cf32 *sums, const bl_cf32 *vectors, int stride, const bl_cf32 *b,
                       int n_vectors, int n);
    /*
     * out[o][i] = the sum over lags l and planes p of taps[(l * m_in + p) * m_out + o] * x_p[i -
     * l]. Rows are `stride` apart, and have n_taps - 1 samples before them. n is a multiple of 32.
     */
    void (*filter)(bl_cf32 *const *out, const float *planes, int stride, const bl_cf32 *taps,
                   int n_taps, int m_in, int m_out, int n);
    /* The sum of a * conj(b), for planes of doubles whose rows are `stride` apart. */
    double _Complex (*dot_precisely)(const double *a, const double *b, int stride, int n);
    /* The sum of x[i] * (a + mix * b)[i]. a and b hold each real tap twice. */
    bl_cf32 (*interpolate)(const bl_cf32 *x, const float *a, const float *b, float mix, int n);

    /* Rows and planes. Here out may be an input, except in smooth. */

    /* out = x * exp(2 pi j (phase + slope * k)), in turns. */
    void (*rotate)(float *out, const float *x, const float *k, float phase, float slope, int n);
    /* The same for k = 0, 1, 2, ..., to about 2e-5, on each of m planes. */
    void (*turn)(float *out, const float *x, float phase, float slope, int m, int n);
    void (*ramp_sums)(bl_ramp_sums *sums, const float *z, const float *x, const float *weight,
                      const float *k, float phase, float slope, int n);
    /* The sum of a * conj(b). b's rows are b_stride apart. */
    bl_cf32 (*dot)(const float *a, const float *b, int b_stride, int n);
    float (*dot_rows)(const float *a, const float *b, int n);
    /* out = a * gain + b; b may be NULL. */
    void (*scale_add)(float *out, const float *a, float gain, const float *b, int n);
    /* Multiplies each of n_rows rows by one row. */
    void (*scale_rows)(float *out, const float *rows, const float *weight, int n_rows, int n);
    /* A symmetric FIR along each row, with zeros past its ends. taps[0] is the centre. */
    void (*smooth)(float *out, const float *rows, const float *taps, int half_width, int n_rows,
                   int n);
    /* out[i] is the sum of row[i] to row[i + width - 1]. Returns the largest, or 0. */
    float (*sliding_sum)(float *out, const float *row, int width, int n);
    /* row += weight * (x * gain + offset)^2. */
    void (*add_square)(float *row, const float *x, float gain, float offset, float weight, int n);
    /*
     * Turns a row of powers into gains that bring down those far above the rest, to about 1e-3.
     * Returns the energy that the gains leave.
     */
    float (*limit)(float *row, int n);

    /* Vectors and matrices of m antennas. */

    /* out = y + v * x * sign, or with conj(x); x is a plane. out may be y. */
    void (*add_product)(float *out, const float *y, const float *v, const float *x, float sign,
                        bool conjugate, int m, int n);
    /* The plane w^H y. */
    void (*combine)(float *z, const float *w, const float *y, int m, int n);
    /* The row |y|^2. */
    void (*norm)(float *row, const float *y, int m, int n);
    /* r += the sum of y y^H over n_snapshots vectors. */
    void (*add_outer)(float *r, const float *y, int n_snapshots, int m, int n);
    /* out = r v. */
    void (*multiply)(float *out, const float *r, const float *v, int m, int n);
    /*
     * r = L L^H, after each diagonal entry d has grown by loading * d + min_pivot. The diagonal of
     * l holds reciprocals. l may be r.
     */
    void (*cholesky)(float *l, const float *r, float loading, float min_pivot, int m, int n);
    /* out = L^-1 y; out may be y. Returns the energy of out. */
    float (*whiten)(float *out, const float *l, const float *y, int m, int n);
    /* out = (L L^H)^-1 y; out may be y. */
    void (*solve)(float *out, const float *l, const float *y, int m, int n);
    /* out = (L L^H)^-1. */
    void (*invert)(float *out, const float *l, int m, int n);

    /* Bits. */

    /*
     * Gray-coded QAM with levels at odd multiples of unit. Writes a row of LLRs per bit, I's before
     * Q's: the distance from that bit's nearest boundary, times sinr and gain.
     */
    void (*demap)(int8_t *llr, const float *z, const float *sinr, float gain, float unit,
                  int bits_per_cell, int n);
    /*
     * out[i] = in[places[i]] in each of BL_GATHER_ROWS rows; the place n_in gives 0. n_in is a
     * multiple of BL_GATHER_ROWS, and n_out at least that. work holds so many rows of n_in + 1.
     */
    void (*gather)(int8_t *out, const int8_t *in, const uint16_t *places, int8_t *work, int n_in,
                   int n_out);
    /*
     * Viterbi's K=7 trellis from state 0, over two LLRs for each step; n_steps is a multiple of
     * BL_TRELLIS_STEP. A decision has a bit for each position of trellis.h, set if its path stayed.
     */
    void (*trellis)(uint64_t *decisions, const int8_t *llr, int n_steps);
    /* The input bits of the path that ends in state 0, six to a byte. */
    void (*trace_back)(uint8_t *groups, const uint64_t *decisions, int n_steps);
    /*
     * Decodes the LLRs of one LDPC codeword, as parity_checks.h says, and reads on for
     * BL_LDPC_MAX_LANES more. Returns the iterations that satisfied every check, or -1.
     */
    int (*ldpc)(struct bl_ldpc_word *decisions, const struct bl_ldpc_code *code, const int8_t *llr,
                int max_iterations);
} bl_kernels;

enum { BL_MAX_ROW = 4096, BL_MAX_HALF_WIDTH = 64 }; /* limits of smooth */

extern const bl_kernels bl_kernels_plain, bl_kernels_avx2, bl_kernels_avx512, bl_kernels_neon;

/* The table that bl_simd_level names. */
const bl_kernels *bl_kernels_get(void);

/* Level 0 is plain C. NULL past the widest level that this processor runs. */
const bl_kernels *bl_kernels_at(int level);

static inline int bl_row_length(int n)
{
    return (n + BL_ROW_STEP - 1) / BL_ROW_STEP * BL_ROW_STEP;
}

#endif
