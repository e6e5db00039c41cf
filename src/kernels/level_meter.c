/*
 * Tells clipping from a signal of few levels, such as CDMA without noise. That reaches its extremes
 * again and again too, but so it does every other value.
 */
#include "kernels/level_meter.h"

#include <string.h>

enum { MAX_VALUES = 2048, SLOT_BITS = 12, N_SLOTS = 1 << SLOT_BITS };

/* A pile-up is so many times any other count near the extremes, among so many levels. Empirical. */
enum { PILE_UP = 4, MIN_OUTER_LEVELS = 12 };
static const float outer_share = 0.75f;

typedef struct {
    float values[N_SLOTS];
    uint16_t counts[N_SLOTS];
} histogram;

/* Returns how often it has now been seen. Knuth's multiplicative hash, with linear probing. */
static int count(histogram *h, float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    uint32_t slot = bits * 2654435761u >> (32 - SLOT_BITS);
    while (h->counts[slot] && h->values[slot] != value)
        slot = (slot + 1) % N_SLOTS;
    h->values[slot] = value;
    return ++h->counts[slot];
}

/* Integers in two's complement end at -1 and just under 1, and cu8 half a step inside both. */
static bool spans_a_converter(float low, float high)
{
    return high >= 127 / 128.0f && high < 1 && (low == -1 || low == -127.5f / 128);
}

bool bl_is_flat_top(const bl_cf32 *x, int n_samples, int n_at_peak)
{
    const float *values = (const float *)x;
    const int n_values = BL_MIN(2 * n_samples, MAX_VALUES);
    float low = 0, high = 0;
    for (int i = 0; i < 2 * n_samples; i++) {
        low = BL_MIN(low, values[i]);
        high = BL_MAX(high, values[i]);
    }
    if (spans_a_converter(low, high))
        return true;
    histogram h;
    memset(h.counts, 0, sizeof h.counts);
    int n_inner = 0, n_lone = 0, n_outer_levels = 0, most_outer = 0;
    for (int i = 0; i < n_values; i++) {
        const float value = values[i];
        if (value == low || value == high || value == 0)
            continue;
        const int n = count(&h, value);
        n_inner++;
        n_lone += (n == 1) - (n == 2);
        if (value > outer_share * high || value < outer_share * low) {
            n_outer_levels += n == 1;
            most_outer = BL_MAX(most_outer, n);
        }
    }
    /* Through a fine converter, values seldom recur. Through a coarse one, the limits stand out. */
    return 2 * n_lone > n_inner ||
           (n_outer_levels >= MIN_OUTER_LEVELS && n_at_peak > PILE_UP * most_outer);
}
