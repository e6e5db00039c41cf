/*
 * The body of every kernel table. A file for one instruction set defines LANES, the type vf, the
 * v_ helpers that plain.c documents, TABLE and TABLE_NAME, and has trellis and gather from
 * generic_bytes.h and ldpc from generic_ldpc.h, or its own. Then it includes this.
 */
#include "core/numeric.h"
#include "kernels/small_fft.h"
#include "kernels/unroll.h"

#include <stdlib.h>
#include <string.h>

/* It may be rough, but not AVX2's estimate: that differs between makers. */
#ifndef v_fourth_root
#define v_fourth_root(v) v_sqrt(v_sqrt(v))
#endif

typedef struct {
    vf re, im;
} vc;

INLINE vc c_load(const float *plane, int n)
{
    return (vc){v_load(plane), v_load(plane + n)};
}

INLINE void c_store(float *plane, int n, vc x)
{
    v_store(plane, x.re);
    v_store(plane + n, x.im);
}

INLINE vc c_zero(void)
{
    return (vc){v_splat(0), v_splat(0)};
}

INLINE vc c_conj(vc a)
{
    return (vc){a.re, -a.im};
}

INLINE vc c_scale(vc a, vf gain)
{
    return (vc){a.re * gain, a.im * gain};
}

INLINE vc c_mul(vc a, vc b)
{
    return (vc){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* sum + a * b */
INLINE vc c_add_mul(vc sum, vc a, vc b)
{
    return (vc){sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

/* sum - a * b */
INLINE vc c_sub_mul(vc sum, vc a, vc b)
{
    return (vc){sum.re - a.re * b.re + a.im * b.im, sum.im - a.re * b.im - a.im * b.re};
}

INLINE vf c_power(vc a)
{
    return a.re * a.re + a.im * a.im;
}

INLINE bl_cf32 c_sum(vc a)
{
    return CMPLXF(v_sum(a.re), v_sum(a.im));
}

#include "kernels/generic_bits.h"
#include "kernels/generic_filter.h"
#include "kernels/generic_matrix.h"
#include "kernels/generic_rows.h"
#include "kernels/generic_samples.h"

#include "kernels/generic_fft.h"
#include "kernels/generic_mix.h"

const bl_kernels TABLE = {
    .name = TABLE_NAME,
    .n_lanes = LANES,
    .from_sc16 = from_sc16,
    .to_sc16 = to_sc16,
    .sanitize = sanitize,
    .fold = fold,
    .transform = transform,
    .correlate = correlate,
    .scan = scan,
    .split = split,
    .join_product = join_product,
    .add_sample_power = add_sample_power,
    .add_scaled = add_scaled,
    .inner = inner,
    .add_mix = add_mix,
    .inner_each = inner_each,
    .filter = filter,
    .dot_precisely = dot_precisely,
    .interpolate = interpolate,
    .rotate = rotate,
    .turn = turn,
    .ramp_sums = ramp_sums,
    .dot = dot,
    .dot_rows = dot_rows,
    .scale_add = scale_add,
    .scale_rows = scale_rows,
    .smooth = smooth,
    .sliding_sum = sliding_sum,
    .add_square = add_square,
    .limit = limit,
    .add_product = add_product,
    .combine = combine,
    .norm = norm,
    .add_outer = add_outer,
    .multiply = multiply,
    .cholesky = cholesky,
    .whiten = whiten,
    .solve = solve,
    .invert = invert,
    .demap = demap,
    .gather = gather,
    .trellis = trellis,
    .trace_back = trace_back,
    .ldpc = ldpc,
};
