/* From a block to LDPC codewords and back. ldpc.h draws them, and the decoder is in kernels/. */
#include "coding/ldpc.h"

#include "core/numeric.h"
#include "kernels/kernels.h"

#include <pthread.h>
#include <string.h>

enum { MAX_ITERATIONS = 30 };

/* The fewest data bits of a long codeword, and the most codewords of a block that has others. */
enum { MIN_LONG_DATA = BL_LDPC_LONG / 2, MAX_SHORTER_WORDS = 2 };

static int n_word_bits(const bl_ldpc_code *code)
{
    return BL_LDPC_COLUMNS * code->z;
}

static int n_parity_bits(const bl_ldpc_code *code)
{
    return code->n_rows * code->z;
}

static int n_data_bits(const bl_ldpc_code *code)
{
    return n_word_bits(code) - n_parity_bits(code);
}

static int count_steps_at_rate(bl_code_rate rate, int n_bits, int n_step_coded)
{
    return bl_ceil_div(n_bits * BL_LDPC_COLUMNS,
                       n_step_coded * (BL_LDPC_COLUMNS - bl_ldpc_n_rows(rate)));
}

/* The standard's table of codeword lengths, for n_bits in n_coded. */
static bl_ldpc_plan choose_words(bl_code_rate rate, int n_bits, int n_coded)
{
    static const struct {
        int max_coded, n_words, length, longer_margin;
    } choices[] = {{648, 1, BL_LDPC_SHORT, 912},
                   {1296, 1, BL_LDPC_MEDIUM, 1464},
                   {1944, 1, BL_LDPC_LONG, 0},
                   {2592, MAX_SHORTER_WORDS, BL_LDPC_MEDIUM, 2916}};
    for (int i = 0; i < BL_COUNT(choices); i++) {
        if (n_coded > choices[i].max_coded)
            continue;
        /* The next length serves if there is room for margin * (1 - rate) bits of parity. */
        const int margin = choices[i].longer_margin;
        const bool longer =
            margin && (n_coded - n_bits) * BL_LDPC_COLUMNS >= margin * bl_ldpc_n_rows(rate);
        return (bl_ldpc_plan){
            .code = bl_ldpc_code_of(choices[i].length + (longer ? BL_LDPC_SHORT : 0), rate),
            .n_words = choices[i].n_words};
    }
    const bl_ldpc_code *code = bl_ldpc_code_of(BL_LDPC_LONG, rate);
    return (bl_ldpc_plan){.code = code, .n_words = bl_ceil_div(n_bits, n_data_bits(code))};
}

bl_ldpc_plan bl_ldpc_plan_block(const bl_fec_block *block)
{
    const int n_steps = count_steps_at_rate(block->rate, block->n_bits, block->n_step_coded);
    bl_ldpc_plan plan = choose_words(block->rate, block->n_bits, n_steps * block->n_step_coded);
    const int n_spare = block->n_coded - block->n_bits - plan.n_words * n_parity_bits(plan.code);
    plan.n_shortened = plan.n_words * n_data_bits(plan.code) - block->n_bits;
    plan.n_punctured = BL_MAX(-n_spare, 0);
    plan.n_repeated = BL_MAX(n_spare, 0);
    return plan;
}

/* One step more, if the parity would else be punctured too much. */
static int count_steps(bl_code_rate rate, int n_bits, int n_step_coded)
{
    const int n_steps = count_steps_at_rate(rate, n_bits, n_step_coded);
    const bl_ldpc_plan plan = bl_ldpc_plan_block(&(bl_fec_block){.rate = rate,
                                                                 .n_bits = n_bits,
                                                                 .n_coded = n_steps * n_step_coded,
                                                                 .n_step_coded = n_step_coded});
    const int n_parity = plan.n_words * n_parity_bits(plan.code), n_rows = plan.code->n_rows;
    const bool little_shortened =
        10 * plan.n_shortened * n_rows < 12 * plan.n_punctured * (BL_LDPC_COLUMNS - n_rows);
    return n_steps + (10 * plan.n_punctured > (little_shortened ? 1 : 3) * n_parity);
}

static bl_fec_symbol fill_symbol(bl_code_rate rate, int n_sent)
{
    const int n_bits = n_sent * (BL_LDPC_COLUMNS - bl_ldpc_n_rows(rate)) / BL_LDPC_COLUMNS;
    return (bl_fec_symbol){n_bits, n_sent, "1"};
}

/* The bits that one codeword sends. */
typedef struct {
    int n_data, n_parity, n_sent;
} word_share;

static int share(int count, int n_words, int index)
{
    return count / n_words + (index < count % n_words);
}

static word_share share_of(const bl_ldpc_plan *plan, int index)
{
    const int n_data = n_data_bits(plan->code) - share(plan->n_shortened, plan->n_words, index);
    const int n_parity = n_parity_bits(plan->code) - share(plan->n_punctured, plan->n_words, index);
    return (word_share){n_data, n_parity,
                        n_data + n_parity + share(plan->n_repeated, plan->n_words, index)};
}

/*
 * The parity columns start as zeros. In the sum of all rows, every one but the first cancels, and
 * that is left unturned. Each row then lacks just one column, the next of a staircase.
 */
static void add_parity(const bl_ldpc_code *code, bl_ldpc_word *word)
{
    const int first = BL_LDPC_COLUMNS - code->n_rows;
    bl_ldpc_column of_data[BL_LDPC_MAX_ROWS], total = 0, stair = 0;
    for (int row = 0; row < code->n_rows; row++)
        total ^= of_data[row] = bl_ldpc_syndrome(code, word, row);
    word->columns[first] = total;
    for (int row = 0; row + 1 < code->n_rows; row++) {
        stair ^= of_data[row];
        for (int b = code->row_starts[row + 1] - 1; code->blocks[b].column >= first; b--)
            if (code->blocks[b].column == first)
                stair ^= bl_ldpc_turn(total, code->blocks[b].shift, code->z);
        word->columns[first + row + 1] = bl_ldpc_first_bits(stair, code->z);
    }
}

/* n bits of the block, from bit `at`. */
static bl_ldpc_column read_bits(const uint8_t *bytes, int at, int n)
{
    bl_ldpc_column bits = 0;
    memcpy(&bits, bytes + at / 8, bl_ceil_div(at % 8 + n, 8));
    return bl_ldpc_first_bits(bits >> at % 8, n);
}

/* Keeps the bits before `at`, and clears some after the n, but none past the block's n_bytes. */
static void write_bits(uint8_t *bytes, int n_bytes, int at, bl_ldpc_column bits, int n)
{
    const int first = at / 8, n_kept = at % 8;
    bits = bl_ldpc_first_bits(bits, n) << n_kept | (n_kept ? bytes[first] : 0);
    if (first + (int)sizeof bits <= n_bytes)
        memcpy(bytes + first, &bits, sizeof bits);
    else
        memcpy(bytes + first, &bits, n_bytes - first);
}

static uint8_t spread_bytes[256][8]; /* each byte's bits */
static pthread_once_t once = PTHREAD_ONCE_INIT;

static void tabulate(void)
{
    for (int i = 0; i < 256 * 8; i++)
        spread_bytes[i / 8][i % 8] = i / 8 >> i % 8 & 1;
}

/* The first n bits of some columns, a byte each. It writes up to 7 bytes more. */
static void spread_bits(uint8_t *out, const bl_ldpc_column *columns, int z, int n)
{
    pthread_once(&once, tabulate);
    for (int at = 0; at < n; at += z) {
        const uint8_t *bytes = (const uint8_t *)columns++;
        for (int i = 0, count = BL_MIN(z, n - at); i < count; i += 8)
            memcpy(out + at + i, spread_bytes[bytes[i / 8]], 8);
    }
}

_Static_assert(BL_FEC_SPARE_LLRS >= 7, "spread_bits writes into the codec's spare bytes");

static uint8_t *send_word(uint8_t *coded, const bl_ldpc_code *code, const bl_ldpc_word *word,
                          word_share own)
{
    spread_bits(coded, word->columns, code->z, own.n_data);
    spread_bits(coded + own.n_data, word->columns + BL_LDPC_COLUMNS - code->n_rows, code->z,
                own.n_parity);
    const int n_once = own.n_data + own.n_parity;
    for (int at = n_once; at < own.n_sent; at += n_once)
        memcpy(coded + at, coded, BL_MIN(n_once, own.n_sent - at));
    return coded + own.n_sent;
}

static void encode(const bl_fec_block *block, uint8_t *bytes, uint8_t *coded)
{
    const bl_ldpc_plan plan = bl_ldpc_plan_block(block);
    const int z = plan.code->z;
    for (int index = 0, at = 0; index < plan.n_words; index++) {
        const word_share own = share_of(&plan, index);
        bl_ldpc_word word = {0};
        for (int column = 0; column * z < own.n_data; column++)
            word.columns[column] =
                read_bits(bytes, at + column * z, BL_MIN(z, own.n_data - column * z));
        add_parity(plan.code, &word);
        coded = send_word(coded, plan.code, &word, own);
        at += own.n_data;
    }
}

typedef struct {
    const bl_kernels *kernels;
    bl_ldpc_word *words; /* as last decided */
    int8_t llr[BL_LDPC_LONG + BL_LDPC_MAX_LANES];
} decoder;

static void *decoder_create(bl_arena *arena, size_t max_bits)
{
    decoder *x = BL_NEW(arena, decoder, 1);
    if (x) {
        x->kernels = bl_kernels_get();
        x->words = BL_NEW(arena, bl_ldpc_word, max_bits / MIN_LONG_DATA + MAX_SHORTER_WORDS);
    }
    return x;
}

static void add_llrs(int8_t *restrict sums, const int8_t *restrict llr, int n)
{
    for (int i = 0; i < n; i++)
        sums[i] = (int8_t)BL_CLAMP(sums[i] + llr[i], -INT8_MAX, INT8_MAX);
}

/* Shortened bits are surely 0, punctured ones are unknown, and repeated ones add up. */
static void receive_word(int8_t *word, const bl_ldpc_code *code, const int8_t *llr, word_share own)
{
    int8_t *parity = word + n_data_bits(code);
    memcpy(word, llr, own.n_data);
    memset(word + own.n_data, -INT8_MAX, n_data_bits(code) - own.n_data);
    memcpy(parity, llr + own.n_data, own.n_parity);
    memset(parity + own.n_parity, 0, n_parity_bits(code) - own.n_parity);
    for (int at = own.n_data + own.n_parity; at < own.n_sent; at += own.n_data + own.n_parity) {
        const int n_left = own.n_sent - at;
        add_llrs(word, llr + at, BL_MIN(n_left, own.n_data));
        if (n_left > own.n_data)
            add_llrs(parity, llr + at + own.n_data, BL_MIN(n_left - own.n_data, own.n_parity));
    }
}

/* A failed codeword does not end it: an A-MPDU has other frames, and a retry wants every decision.
 */
static void decode(void *object, const bl_fec_block *block, const int8_t *llr, uint8_t *bytes)
{
    decoder *x = object;
    const bl_ldpc_plan plan = bl_ldpc_plan_block(block);
    const int z = plan.code->z, n_bytes = bl_ceil_div(block->n_bits, 8);
    for (int index = 0, at = 0; index < plan.n_words; index++) {
        const word_share own = share_of(&plan, index);
        bl_ldpc_word *word = &x->words[index];
        receive_word(x->llr, plan.code, llr, own);
        x->kernels->ldpc(word, plan.code, x->llr, MAX_ITERATIONS);
        for (int column = 0; column * z < own.n_data; column++)
            write_bits(bytes, n_bytes, at + column * z, word->columns[column],
                       BL_MIN(z, own.n_data - column * z));
        llr += own.n_sent;
        at += own.n_data;
    }
}

static void decisions(const void *object, const bl_fec_block *block, uint8_t *coded)
{
    const decoder *x = object;
    const bl_ldpc_plan plan = bl_ldpc_plan_block(block);
    for (int index = 0; index < plan.n_words; index++)
        coded = send_word(coded, plan.code, &x->words[index], share_of(&plan, index));
}

const bl_fec bl_ldpc = {
    .count_steps = count_steps,
    .fill_symbol = fill_symbol,
    .encode = encode,
    .decoder_create = decoder_create,
    .decode = decode,
    .decisions = decisions,
};
