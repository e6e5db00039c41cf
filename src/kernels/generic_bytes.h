/*
 * The Viterbi add-compare-select of trellis.h and the deinterleaver's gather, for every table but
 * the plain one. A file for one instruction set defines
 *
 *   BYTES, vb            a vector of so many unsigned bytes
 *   b_add, b_min         the sum saturates
 *   b_least(v)           the smallest byte, in all bytes
 *   b_lookup(four, i)    for each index from 0 to 3, that byte of the word at `four`
 *   b_swap(v, distance)  byte i from byte i ^ distance
 *   b_store_equal        a bit for each byte, set where the two are equal
 *   branch_costs         for each of 8 steps, four bytes: the costs of labels 0 to 3
 *   v16, zip_low, zip_high   16 bytes, and the bytes of two halves in turn
 */
#include "kernels/trellis.h"

#include <string.h>

enum { N_PARTS = BL_N_STATES / BYTES };

/* Labels are linear in the position, so those of the other parts differ from these by a constant.
 */
INLINE vb first_labels(int phase)
{
    vb labels = {0};
    UNROLLED (int i = 0; i < BYTES; i++)
        labels[i] = (uint8_t)bl_stay_label(i, phase);
    return labels;
}

INLINE void advance(vb *metrics, uint64_t *decision, const uint32_t *costs, int phase)
{
    const int distance = 1 << phase;
    vb next[N_PARTS];
    UNROLLED (int p = 0; p < N_PARTS; p++) {
        const vb labels = first_labels(phase) ^ (uint8_t)bl_stay_label(p * BYTES, phase);
        const vb partner =
            distance < BYTES ? b_swap(metrics[p], distance) : metrics[p ^ distance / BYTES];
        const vb stay = b_add(metrics[p], b_lookup(costs, labels));
        next[p] = b_min(stay, b_add(partner, b_lookup(costs, labels ^ 3)));
        b_store_equal((uint8_t *)decision + p * BYTES / 8, next[p], stay);
    }
    UNROLLED (int p = 0; p < N_PARTS; p++)
        metrics[p] = next[p];
}

INLINE void run_chains(uint64_t *decisions, const int8_t *llr, const int *starts, int n_chains,
                       int n_steps)
{
    vb metrics[BL_N_CHAINS][N_PARTS];
    UNROLLED (int c = 0; c < n_chains; c++)
        UNROLLED (int p = 0; p < N_PARTS; p++)
            metrics[c][p] = (vb){0} + (uint8_t)(c ? 0 : BL_START_PENALTY);
    metrics[0][0][0] = 0;
    for (int done = 0; done < n_steps; done += BL_TRELLIS_STEP) {
        _Alignas(32) uint32_t costs[BL_N_CHAINS][BL_TRELLIS_STEP];
        UNROLLED (int c = 0; c < n_chains; c++)
            UNROLLED (int i = 0; i < BL_TRELLIS_STEP; i += 8)
                branch_costs(costs[c] + i, llr + 2 * (starts[c] + done + i));
        /* Keeps the costs in memory, from where a broadcast needs no shuffle unit. */
        __asm__("" : "+m"(costs));
        for (int first = 0; first < BL_TRELLIS_STEP; first += BL_STEPS_PER_LEAST) {
            vb least[BL_N_CHAINS];
            UNROLLED (int c = 0; c < n_chains; c++) {
                least[c] = metrics[c][0];
                UNROLLED (int p = 1; p < N_PARTS; p++)
                    least[c] = b_min(least[c], metrics[c][p]);
                least[c] = b_least(least[c]);
            }
            UNROLLED (int i = 0; i < BL_STEPS_PER_LEAST; i++)
                UNROLLED (int c = 0; c < n_chains; c++)
                    advance(metrics[c], decisions + starts[c] + done + first + i,
                            costs[c] + first + i, i % BL_STATE_BITS);
            UNROLLED (int c = 0; c < n_chains; c++)
                UNROLLED (int p = 0; p < N_PARTS; p++)
                    metrics[c][p] -= least[c];
        }
    }
}

static void trellis(uint64_t *decisions, const int8_t *llr, int n_steps)
{
    int starts[BL_N_CHAINS];
    for (int c = 0; c < BL_N_CHAINS; c++)
        starts[c] = bl_chain_start(c, n_steps);
    if (n_steps < BL_MIN_CHAINED_STEPS)
        run_chains(decisions, llr, starts, 1, n_steps);
    else
        run_chains(decisions, llr, starts, BL_N_CHAINS, bl_chain_steps(n_steps));
}

INLINE void transpose_bytes(v16 *rows)
{
    UNROLLED (int round = 0; round < 4; round++) {
        v16 zipped[16];
        UNROLLED (int i = 0; i < 8; i++) {
            zipped[2 * i] = zip_low(rows[i], rows[i + 8]);
            zipped[2 * i + 1] = zip_high(rows[i], rows[i + 8]);
        }
        UNROLLED (int i = 0; i < 16; i++)
            rows[i] = zipped[i];
    }
}

/* Once transposed, one load fetches a position from all rows. */
static void gather(int8_t *out, const int8_t *in, const uint16_t *places, int8_t *work, int n_in,
                   int n_out)
{
    v16 square[16];
    for (int first = 0; first < n_in; first += 16) {
        UNROLLED (int r = 0; r < 16; r++)
            memcpy(&square[r], in + r * n_in + first, 16);
        transpose_bytes(square);
        UNROLLED (int i = 0; i < 16; i++)
            memcpy(work + 16 * (first + i), &square[i], 16);
    }
    memset(work + 16 * n_in, 0, 16);
    for (int done = 0; done < n_out; done += 16) {
        const int first = done + 16 <= n_out ? done : n_out - 16;
        UNROLLED (int i = 0; i < 16; i++)
            memcpy(&square[i], work + 16 * places[first + i], 16);
        transpose_bytes(square);
        UNROLLED (int r = 0; r < 16; r++)
            memcpy(out + r * n_out + first, &square[r], 16);
    }
}
