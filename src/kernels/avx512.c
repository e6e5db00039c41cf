/* The kernels for AVX-512 F and BW. The tests also build them on SIMDe, to run them anywhere. */
#ifdef BL_EMULATE_AVX512
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#define TABLE bl_kernels_avx512_emulated
#else
#include <immintrin.h>
#define TABLE bl_kernels_avx512
#endif

#include "kernels/x86.h"

#include <string.h>

#define TABLE_NAME "avx512"
#define LANES 16
typedef __m512 vf;
typedef int32_t vi32 __attribute__((vector_size(64)));
typedef int16_t vi16 __attribute__((vector_size(32)));

#define v_load _mm512_loadu_ps
#define v_store _mm512_storeu_ps
#define v_splat _mm512_set1_ps
#define v_abs _mm512_abs_ps
#define v_sqrt _mm512_sqrt_ps
#define v_min _mm512_min_ps
#define v_max _mm512_max_ps
#define v_round(v) _mm512_roundscale_ps(v, 0)

#define RAMP ((vi32){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15})
#define pick(a, b, index) _mm512_permutex2var_ps(a, (__m512i)(index), b)
#define v_partner(v, other) _mm512_permutexvar_ps((__m512i)(RAMP ^ 1), v)
#define v_evens(p) pick(v_load(p), v_load((p) + 16), RAMP * 2)
#define v_odds(p) pick(v_load(p), v_load((p) + 16), RAMP * 2 + 1)

static inline void v_store_zipped(float *p, vf even, vf odd)
{
    const vi32 index = RAMP / 2 + RAMP % 2 * 16;
    v_store(p, pick(even, odd, index));
    v_store(p + 16, pick(even, odd, index + 8));
}

#define quarters(a, b, order) ((vf)_mm512_shuffle_i32x4((__m512i)(a), (__m512i)(b), order))
#define half_of(v, i) ((__m256)_mm512_extracti64x4_epi64((__m512i)(v), i))

static inline float v_sum(vf v)
{
    return sum_of_eight(half_of(v, 0) + half_of(v, 1));
}

static inline float v_largest(vf v)
{
    return largest_of_eight(_mm256_max_ps(half_of(v, 0), half_of(v, 1)));
}

#define v_count(v, x) __builtin_popcount(_mm512_cmpeq_ps_mask(v, v_splat(x)))

INLINE void v_transpose(vf *v)
{
    vf fours[16];
    UNROLLED (int i = 0; i < 16; i += 4) {
        const vf a = _mm512_shuffle_ps(v[i], v[i + 1], 0x44);
        const vf b = _mm512_shuffle_ps(v[i], v[i + 1], 0xee);
        const vf c = _mm512_shuffle_ps(v[i + 2], v[i + 3], 0x44);
        const vf d = _mm512_shuffle_ps(v[i + 2], v[i + 3], 0xee);
        fours[i] = _mm512_shuffle_ps(a, c, 0x88);
        fours[i + 1] = _mm512_shuffle_ps(a, c, 0xdd);
        fours[i + 2] = _mm512_shuffle_ps(b, d, 0x88);
        fours[i + 3] = _mm512_shuffle_ps(b, d, 0xdd);
    }
    UNROLLED (int i = 0; i < 4; i++) {
        const vf a = quarters(fours[i], fours[i + 4], 0x44);
        const vf b = quarters(fours[i], fours[i + 4], 0xee);
        const vf c = quarters(fours[i + 8], fours[i + 12], 0x44);
        const vf d = quarters(fours[i + 8], fours[i + 12], 0xee);
        v[i] = quarters(a, c, 0x88);
        v[i + 4] = quarters(a, c, 0xdd);
        v[i + 8] = quarters(b, d, 0x88);
        v[i + 12] = quarters(b, d, 0xdd);
    }
}

/* SIMDe lacks these, and GCC makes slow code of the portable forms. */
#ifdef BL_EMULATE_AVX512
#define widen(words) ((__m512i) __builtin_convertvector((vi16)(words), vi32))
#define round_to_i32(v) ((__m512i) __builtin_convertvector(v_round(v), vi32))
#else
#define v_fourth_root(v) _mm512_rsqrt14_ps(_mm512_rsqrt14_ps(v))
#define widen _mm512_cvtepi16_epi32
#define round_to_i32 _mm512_cvtps_epi32
#endif

#define v_load_i16(p) \
    __builtin_convertvector((vi32)widen(_mm256_loadu_si256((const __m256i *)(p))), vf)
#define v_store_i16(p, v) \
    _mm256_storeu_si256((__m256i *)(p), _mm512_cvtsepi32_epi16(round_to_i32(v)))
#define v_store_i8(p, v) _mm_storeu_si128((__m128i *)(p), _mm512_cvtsepi32_epi8(round_to_i32(v)))

#define BYTES 64
typedef uint8_t vb __attribute__((vector_size(BYTES)));

#define b_add(a, b) ((vb)_mm512_adds_epu8((__m512i)(a), (__m512i)(b)))
#define b_min(a, b) ((vb)_mm512_min_epu8((__m512i)(a), (__m512i)(b)))
#define b_least(v)               \
    ((vb)_mm512_broadcastb_epi8( \
        least_byte(_mm256_min_epu8((__m256i)half_of(v, 0), (__m256i)half_of(v, 1)))))
#define b_lookup(four, index) \
    ((vb)_mm512_shuffle_epi8(_mm512_set1_epi32((int)*(four)), (__m512i)(index)))

/* Rotations, where they can do it, spare the one shuffle unit. */
INLINE vb b_swap(vb v, int distance)
{
    if (distance >= 16)
        return (vb)(distance == 16 ? quarters(v, v, 0xb1) : quarters(v, v, 0x4e));
    if (distance == 2 || distance == 4)
        return (vb)(distance == 2 ? _mm512_rol_epi32((__m512i)v, 16)
                                  : _mm512_rol_epi64((__m512i)v, 32));
    const __m128i index = _mm_xor_si128(BYTE_RAMP, _mm_set1_epi8((char)distance));
    return (vb)_mm512_shuffle_epi8((__m512i)v, _mm512_broadcast_i32x4(index));
}

INLINE void b_store_equal(uint8_t *bits, vb a, vb b)
{
    const uint64_t mask = _mm512_cmpeq_epi8_mask((__m512i)a, (__m512i)b);
    memcpy(bits, &mask, sizeof mask);
}

#include "kernels/generic_bytes.h"

/* A row's 81 checks fill these vectors badly, and their unaligned stores cost more: AVX2 is faster.
 */
static int ldpc(struct bl_ldpc_word *decisions, const struct bl_ldpc_code *code, const int8_t *llr,
                int max_iterations)
{
#ifdef BL_EMULATE_AVX512
    return bl_kernels_plain.ldpc(decisions, code, llr, max_iterations);
#else
    return bl_kernels_avx2.ldpc(decisions, code, llr, max_iterations);
#endif
}

#include "kernels/generic.h"
