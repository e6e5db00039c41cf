/* The helpers that AVX2 and AVX-512 share. Include the intrinsics first. */
#include "kernels/unroll.h"

#include <stdint.h>

INLINE float sum_of_eight(__m256 v)
{
    __m128 sum = _mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1);
    sum += _mm_movehl_ps(sum, sum);
    return sum[0] + sum[1];
}

INLINE float largest_of_eight(__m256 v)
{
    __m128 top = _mm_max_ps(_mm256_castps256_ps128(v), _mm256_extractf128_ps(v, 1));
    top = _mm_max_ps(top, _mm_movehl_ps(top, top));
    return _mm_max_ps(top, _mm_movehdup_ps(top))[0];
}

typedef __m128i v16;
#define zip_low _mm_unpacklo_epi8
#define zip_high _mm_unpackhi_epi8
#define BYTE_RAMP _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)

INLINE void branch_costs(uint32_t *costs, const int8_t *llr)
{
    const __m256i pairs = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)llr));
    const __m256i pick = _mm256_setr_epi32(0x00000000, 0x02020202, 0x04040404, 0x06060606,
                                           0x08080808, 0x0a0a0a0a, 0x0c0c0c0c, 0x0e0e0e0e);
    const __m256i a = _mm256_shuffle_epi8(pairs, pick);
    const __m256i b = _mm256_shuffle_epi8(pairs, _mm256_add_epi8(pick, _mm256_set1_epi8(1)));
    const __m256i zero = _mm256_setzero_si256();
    const __m256i sums = _mm256_add_epi8(
        _mm256_max_epi8(_mm256_sign_epi8(a, _mm256_set1_epi32((int)0xff01ff01)), zero),
        _mm256_max_epi8(_mm256_sign_epi8(b, _mm256_set1_epi32((int)0xffff0101)), zero));
    _mm256_storeu_si256((__m256i *)costs, sums);
}

/* The smallest byte, in the lowest byte. */
INLINE __m128i least_byte(__m256i v)
{
    const __m128i half = _mm_min_epu8(_mm256_castsi256_si128(v), _mm256_extracti128_si256(v, 1));
    return _mm_minpos_epu16(_mm_min_epu8(half, _mm_srli_epi16(half, 8)));
}
