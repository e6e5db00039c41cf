/* The kernels for AVX2 with FMA. */
#include <immintrin.h>

#include "kernels/x86.h"

#include <string.h>

#define TABLE bl_kernels_avx2
#define TABLE_NAME "avx2"
#define LANES 8
typedef __m256 vf;

#define v_load _mm256_loadu_ps
#define v_store _mm256_storeu_ps
#define v_splat _mm256_set1_ps
#define v_abs(v) _mm256_andnot_ps(v_splat(-0.0f), v)
#define v_sqrt _mm256_sqrt_ps
#define v_min _mm256_min_ps
#define v_max _mm256_max_ps
#define v_round(v) _mm256_round_ps(v, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC)
#define v_partner(v, other) _mm256_permute_ps(v, 0xb1)
#define v_load_i16(p) \
    _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i *)(p))))

/* Loading the halves crosswise saves a shuffle between them. */
#define unzip(p, order) \
    _mm256_shuffle_ps(_mm256_loadu2_m128((p) + 8, p), _mm256_loadu2_m128((p) + 12, (p) + 4), order)
#define v_evens(p) unzip(p, 0x88)
#define v_odds(p) unzip(p, 0xdd)

static inline void v_store_zipped(float *p, vf even, vf odd)
{
    const vf low = _mm256_unpacklo_ps(even, odd), high = _mm256_unpackhi_ps(even, odd);
    v_store(p, _mm256_permute2f128_ps(low, high, 0x20));
    v_store(p + 8, _mm256_permute2f128_ps(low, high, 0x31));
}

#define v_sum sum_of_eight
#define v_largest largest_of_eight
#define v_count(v, x) \
    __builtin_popcount(_mm256_movemask_ps(_mm256_cmp_ps(v, v_splat(x), _CMP_EQ_OQ)))

INLINE void v_transpose(vf *v)
{
    vf fours[8];
    UNROLLED (int i = 0; i < 8; i += 4) {
        const vf a = _mm256_shuffle_ps(v[i], v[i + 1], 0x44);
        const vf b = _mm256_shuffle_ps(v[i], v[i + 1], 0xee);
        const vf c = _mm256_shuffle_ps(v[i + 2], v[i + 3], 0x44);
        const vf d = _mm256_shuffle_ps(v[i + 2], v[i + 3], 0xee);
        fours[i] = _mm256_shuffle_ps(a, c, 0x88);
        fours[i + 1] = _mm256_shuffle_ps(a, c, 0xdd);
        fours[i + 2] = _mm256_shuffle_ps(b, d, 0x88);
        fours[i + 3] = _mm256_shuffle_ps(b, d, 0xdd);
    }
    UNROLLED (int i = 0; i < 4; i++) {
        v[i] = _mm256_permute2f128_ps(fours[i], fours[i + 4], 0x20);
        v[i + 4] = _mm256_permute2f128_ps(fours[i], fours[i + 4], 0x31);
    }
}

static inline __m128i to_words(vf v)
{
    const __m256i whole = _mm256_cvtps_epi32(v);
    return _mm_packs_epi32(_mm256_castsi256_si128(whole), _mm256_extracti128_si256(whole, 1));
}

#define v_store_i16(p, v) _mm_storeu_si128((__m128i *)(p), to_words(v))
#define v_store_i8(p, v) \
    _mm_storel_epi64((__m128i *)(p), _mm_packs_epi16(to_words(v), _mm_setzero_si128()))

#define BYTES 32
typedef uint8_t vb __attribute__((vector_size(BYTES)));

#define b_add(a, b) ((vb)_mm256_adds_epu8((__m256i)(a), (__m256i)(b)))
#define b_min(a, b) ((vb)_mm256_min_epu8((__m256i)(a), (__m256i)(b)))
#define b_least(v) ((vb)_mm256_broadcastb_epi8(least_byte((__m256i)(v))))
#define b_lookup(four, index) \
    ((vb)_mm256_shuffle_epi8(_mm256_set1_epi32((int)*(four)), (__m256i)(index)))

INLINE vb b_swap(vb v, int distance)
{
    if (distance == 16)
        return (vb)_mm256_permute2x128_si256((__m256i)v, (__m256i)v, 1);
    const __m128i index = _mm_xor_si128(BYTE_RAMP, _mm_set1_epi8((char)distance));
    return (vb)_mm256_shuffle_epi8((__m256i)v, _mm256_broadcastsi128_si256(index));
}

INLINE void b_store_equal(uint8_t *bits, vb a, vb b)
{
    const int mask = _mm256_movemask_epi8((__m256i)(a == b));
    memcpy(bits, &mask, sizeof mask);
}

#define b_max(a, b) ((vb)_mm256_max_epu8((__m256i)(a), (__m256i)(b)))
#define b_sub(a, b) ((vb)_mm256_subs_epu8((__m256i)(a), (__m256i)(b)))
#define s_add(a, b) ((vb)_mm256_adds_epi8((__m256i)(a), (__m256i)(b)))
#define s_sub(a, b) ((vb)_mm256_subs_epi8((__m256i)(a), (__m256i)(b)))
#define s_abs(v) ((vb)_mm256_abs_epi8((__m256i)(v)))
#define s_negate_if(v, sign) ((vb)_mm256_sign_epi8((__m256i)(v), (__m256i)((sign) | 1)))

#include "kernels/generic_bytes.h"
#include "kernels/generic_ldpc.h"

#include "kernels/generic.h"
