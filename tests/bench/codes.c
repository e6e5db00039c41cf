/*
 * The codec alone, from LLRs to checked bytes: LDPC beside the K=7 code, on 1000-byte packets in
 * BPSK and white noise. A threshold is the Eb/N0 at which LDPC loses about a tenth.
 */
#include "bench.h"

#include "coding/codec.h"
#include "coding/codes.h"
#include "core/numeric.h"
#include "core/random.h"
#include "core/thread.h"

#include <stdio.h>
#include <string.h>

enum { N_BYTES = 1000, N_PACKETS = 100, N_PASSES = 20, SYMBOL_BITS = 384, MAX_BYTES = 1100 };

typedef struct {
    bl_mapper mapper;
    bl_codeword codeword;
    int8_t llr[N_PACKETS][BL_MAX_CODED_PER_BYTE * MAX_BYTES];
} received;

static void receive(received *r, bl_codec *codec, bl_fec_kind fec, bl_code_rate rate,
                    double eb_n0_db)
{
    static const uint8_t no_scrambler[MAX_BYTES];
    const bl_fec_symbol symbol = bl_fec_of(fec)->fill_symbol(rate, SYMBOL_BITS);
    r->mapper = (bl_mapper){.fec = fec,
                            .rate = rate,
                            .symbol_step = 1,
                            .n_bits = symbol.n_bits,
                            .n_coded = symbol.n_coded};
    r->codeword = (bl_codeword){.mapper = &r->mapper,
                                .n_symbols = bl_codec_n_symbols(&r->mapper, N_BYTES),
                                .n_bytes = N_BYTES,
                                .scrambler = no_scrambler};
    const int n_sent = r->codeword.n_symbols * SYMBOL_BITS, period = (int)strlen(symbol.puncture);
    const float es_n0 = (float)(bl_from_db(eb_n0_db) * 8 * (N_BYTES + BL_CRC32_BYTES) / n_sent);
    bl_random random = {1};
    for (int p = 0; p < N_PACKETS; p++) {
        uint8_t data[N_BYTES];
        bl_random_bytes(&random, data, N_BYTES);
        const uint8_t *coded = bl_codec_encode(codec, &r->codeword, data);
        for (int i = 0; i < r->codeword.n_symbols * symbol.n_coded; i++) {
            const float noise = crealf(bl_random_gaussian(&random)) / sqrtf(es_n0);
            /* The LLR is 4 y Es/N0, at the mapper's 2.5 counts for a nat. */
            const float counts = 10 * es_n0 * ((coded[i] ? 1.0f : -1.0f) + noise);
            const bool sent = symbol.puncture[i % symbol.n_coded % period] == '1';
            r->llr[p][i] = (int8_t)(sent ? lrintf(BL_CLAMP(counts, -BL_MAX_LLR, BL_MAX_LLR)) : 0);
        }
    }
}

static double decoded_mbps(const received *r, bl_codec *codec)
{
    int n_good = 0;
    const double start_s = bl_now_s();
    for (int i = 0; i < N_PASSES * N_PACKETS; i++) {
        uint8_t data[MAX_BYTES];
        memcpy(bl_codec_llrs(codec, &r->codeword), r->llr[i % N_PACKETS],
               (size_t)r->codeword.n_symbols * r->mapper.n_coded);
        n_good += bl_codec_decode(codec, &r->codeword, data);
    }
    bench_require(n_good > N_PASSES * N_PACKETS * 3 / 4, "the codec lost too many packets");
    return 8e-6 * N_BYTES * N_PASSES * N_PACKETS / (bl_now_s() - start_s);
}

void bench_codes(void)
{
    static const struct {
        const char *name;
        double threshold_db;
    } rates[BL_RATE_COUNT] = {{"1/2", 1.55}, {"2/3", 2.25}, {"3/4", 2.8}, {"5/6", 3.45}};
    enum { CONVOLUTIONAL, ABOVE, AT_THRESHOLD, N_CASES };
    static received cases[N_CASES];
    bl_arena arena = {0};
    bl_codec codec;
    bl_codec_init(&codec, &arena, MAX_BYTES);
    bench_require(!arena.failed, "cannot make the codec");
    printf("\n%-34s %8s %16s %16s\n", "Mbit/s of the codec alone", "K=7", "LDPC, 3 dB up",
           "at threshold");
    for (int rate = 0; rate < BL_RATE_COUNT; rate++) {
        for (int c = 0; c < N_CASES; c++)
            receive(&cases[c], &codec, c == CONVOLUTIONAL ? BL_FEC_CONVOLUTIONAL : BL_FEC_LDPC,
                    rate, rates[rate].threshold_db + (c == AT_THRESHOLD ? 0 : 3));
        double mbps[N_CASES][BENCH_ROUNDS], ratio[BENCH_ROUNDS];
        for (int round = 0; round < BENCH_ROUNDS; round++) {
            for (int c = 0; c < N_CASES; c++)
                mbps[c][round] = decoded_mbps(&cases[c], &codec);
            ratio[round] = mbps[ABOVE][round] / mbps[CONVOLUTIONAL][round];
        }
        printf("%s, rate %-*s %8.0f %8.0f %6.2fx %16.0f\n", BENCH_CODES_NAME,
               27 - (int)strlen(BENCH_CODES_NAME), rates[rate].name,
               bench_median(mbps[CONVOLUTIONAL]), bench_median(mbps[ABOVE]), bench_median(ratio),
               bench_median(mbps[AT_THRESHOLD]));
    }
    printf("\n");
    bl_arena_free(&arena);
}
