/* Apart from ldpc.c, since this needs only the C library and so runs for NEON too. */
#include "support/testing.h"

#include "coding/ldpc.h"
#include "kernels/kernels.h"

enum { MAX_ITERATIONS = 12 };

/* A random codeword. Without a signal, the LLRs are any bytes, which saturate the sums. */
static void draw_llrs(int8_t *llr, bl_random *random, int n, bl_code_rate rate, float es_n0)
{
    const int k = n - n / BL_LDPC_COLUMNS * bl_ldpc_n_rows(rate);
    uint8_t bytes[BL_LDPC_LONG / 8], coded[BL_LDPC_LONG + BL_FEC_SPARE_LLRS];
    bl_random_bytes(random, bytes, sizeof bytes);
    bl_random_bytes(random, (uint8_t *)llr, BL_LDPC_LONG + BL_LDPC_MAX_LANES);
    bl_ldpc.encode(&(bl_fec_block){rate, k, k, n, n}, bytes, coded);
    for (int i = 0; es_n0 > 0 && i < n; i++) {
        const float noise = crealf(bl_random_gaussian(random)) / sqrtf(es_n0);
        const float counts = 10 * es_n0 * ((coded[i] ? 1.0f : -1.0f) + noise);
        llr[i] = (int8_t)lrintf(BL_CLAMP(counts, -BL_MAX_LLR, BL_MAX_LLR));
    }
}

TEST(every_kernel_decides_as_the_plain_one)
{
    static const float es_n0[] = {0, 0.5f, 0.7f, 1, 1.4f, 1.9f, 3, 20};
    bl_random random = {3};
    for (int index = 0; index < BL_LDPC_N_LENGTHS * BL_RATE_COUNT; index++) {
        const int n = (index / BL_RATE_COUNT + 1) * BL_LDPC_SHORT;
        const bl_ldpc_code *code = bl_ldpc_code_of(n, index % BL_RATE_COUNT);
        int n_corrected = 0;
        for (int i = 0; i < BL_COUNT(es_n0); i++) {
            int8_t llr[BL_LDPC_LONG + BL_LDPC_MAX_LANES];
            draw_llrs(llr, &random, n, index % BL_RATE_COUNT, es_n0[i]);
            bl_ldpc_word expected, got;
            const int n_iterations = bl_kernels_plain.ldpc(&expected, code, llr, MAX_ITERATIONS);
            n_corrected += n_iterations > 0;
            for (int level = 1; bl_kernels_at(level); level++) {
                assert_int_equal(bl_kernels_at(level)->ldpc(&got, code, llr, MAX_ITERATIONS),
                                 n_iterations);
                assert_memory_equal(&got, &expected, sizeof got);
            }
        }
        assert_in_range(n_corrected, 1, BL_COUNT(es_n0) - 3);
    }
}

RUN_TESTS(CASE(every_kernel_decides_as_the_plain_one))
