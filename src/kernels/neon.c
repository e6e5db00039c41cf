/* The kernels for NEON, which every 64-bit ARM processor has. */
#include <arm_neon.h>

#include "kernels/unroll.h"

#include <string.h>

#define TABLE bl_kernels_neon
#define TABLE_NAME "neon"
#define LANES 4
typedef float32x4_t vf;

#define v_load vld1q_f32
#define v_store vst1q_f32
#define v_splat vdupq_n_f32
#define v_abs vabsq_f32
#define v_sqrt vsqrtq_f32
#define v_sum vaddvq_f32
#define v_largest vmaxnmvq_f32
#define v_count(v, x) ((int)-vaddvq_u32(vceqq_f32(v, v_splat(x))))
#define v_round vrndnq_f32
#define v_partner(v, other) vrev64q_f32(v)

/* These give b if a is NaN, where vminq_f32 and vmaxq_f32 would pass the NaN on. */
#define v_min vminnmq_f32
#define v_max vmaxnmq_f32

#define v_evens(p) vuzp1q_f32(v_load(p), v_load((p) + LANES))
#define v_odds(p) vuzp2q_f32(v_load(p), v_load((p) + LANES))

static inline void v_store_zipped(float *p, vf even, vf odd)
{
    v_store(p, vzip1q_f32(even, odd));
    v_store(p + LANES, vzip2q_f32(even, odd));
}

INLINE void v_transpose(vf *v)
{
    const vf a = vzip1q_f32(v[0], v[2]), b = vzip2q_f32(v[0], v[2]);
    const vf c = vzip1q_f32(v[1], v[3]), d = vzip2q_f32(v[1], v[3]);
    v[0] = vzip1q_f32(a, c);
    v[1] = vzip2q_f32(a, c);
    v[2] = vzip1q_f32(b, d);
    v[3] = vzip2q_f32(b, d);
}

/* Read as bytes, because the words may have been stored as floats. */
static inline vf v_load_i16(const void *p)
{
    return vcvtq_f32_s32(vmovl_s16(vreinterpret_s16_u8(vld1_u8(p))));
}

#define v_store_i16(p, v) vst1_s16(p, vqmovn_s32(vcvtnq_s32_f32(v)))

static inline void v_store_i8(int8_t *p, vf v)
{
    const int16x4_t words = vqmovn_s32(vcvtnq_s32_f32(v));
    const int8x8_t bytes = vqmovn_s16(vcombine_s16(words, words));
    memcpy(p, &bytes, LANES);
}

#define BYTES 16
typedef uint8x16_t vb, v16;

#define zip_low vzip1q_u8
#define zip_high vzip2q_u8
#define b_add vqaddq_u8
#define b_min vminq_u8
#define b_least(v) vdupq_n_u8(vminvq_u8(v))
#define b_lookup(four, index) vqtbl1q_u8(vreinterpretq_u8_u32(vld1q_dup_u32(four)), index)
#define b_swap(v, distance) \
    vqtbl1q_u8(v, (vb){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15} ^ (uint8_t)(distance))

/* NEON has no move-mask, so each byte keeps one bit, and sums gather eight. */
INLINE void b_store_equal(uint8_t *bits, vb a, vb b)
{
    const v16 own = vceqq_u8(a, b) & vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201));
    bits[0] = vaddv_u8(vget_low_u8(own));
    bits[1] = vaddv_u8(vget_high_u8(own));
}

static inline void branch_costs(uint32_t *costs, const int8_t *llr)
{
    const int8x8x2_t pairs = vld2_s8(llr);
    const int8x8_t a = pairs.val[0], b = pairs.val[1], zero = vdup_n_s8(0);
    const int8x8_t a0 = vmax_s8(a, zero), a1 = vmax_s8(vneg_s8(a), zero);
    const int8x8_t b0 = vmax_s8(b, zero), b1 = vmax_s8(vneg_s8(b), zero);
    const int8x8x4_t sums = {{vadd_s8(a0, b0), vadd_s8(a1, b0), vadd_s8(a0, b1), vadd_s8(a1, b1)}};
    vst4_s8((int8_t *)costs, sums);
}

#define b_max vmaxq_u8
#define b_sub vqsubq_u8
#define s_add(a, b) ((vb)vqaddq_s8((int8x16_t)(a), (int8x16_t)(b)))
#define s_sub(a, b) ((vb)vqsubq_s8((int8x16_t)(a), (int8x16_t)(b)))
#define s_abs(v) ((vb)vabsq_s8((int8x16_t)(v)))
#define s_negate_if(v, sign) vbslq_u8(vcltzq_s8((int8x16_t)(sign)), -(v), v)

#include "kernels/generic_bytes.h"
#include "kernels/generic_ldpc.h"

#include "kernels/generic.h"
