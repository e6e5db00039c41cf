/* Gold, Walsh and random spreading codes. codes.h has the formulas. */
#include "multiuser/codes.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/random.h"

const char *const bl_code_names[] = {"orthogonal-gold", "gold", "walsh", "random", NULL};

/* Preferred pairs of primitive polynomials, in octal. Degree 4 has none. */
static const struct {
    int degree;
    unsigned polynomials[2];
} pairs[] = {{3, {013, 015}}, {5, {045, 075}}, {6, {0103, 0147}}, {7, {0211, 0217}}};

static int pair_for(bl_code_family family, int n_chips)
{
    for (int i = 0; i < BL_COUNT(pairs); i++)
        if (n_chips == (1 << pairs[i].degree) - (family == BL_CODE_GOLD))
            return i;
    return -1;
}

bool bl_code_check(bl_code_family family, int n_chips, bl_error *error)
{
    static const char *const lengths[] = {"8, 32, 64 or 128", "7, 31, 63 or 127",
                                          "4, 8, 16, 32, 64 or 128", "4 to 128"};
    if ((unsigned)family > BL_CODE_RANDOM)
        return bl_fail(error, "unknown code family");
    const bool ok = family >= BL_CODE_WALSH
                        ? n_chips >= 4 && n_chips <= BL_MAX_CHIPS &&
                              (family == BL_CODE_RANDOM || !(n_chips & (n_chips - 1)))
                        : pair_for(family, n_chips) >= 0;
    return ok || bl_fail(error, "%s codes have %s chips, not %d", bl_code_names[family],
                         lengths[family], n_chips);
}

int bl_code_count(bl_code_family family, int n_chips)
{
    return family == BL_CODE_GOLD ? n_chips + 2 : n_chips;
}

/* Written out, because the air interface must not depend on a library's choice of phase. */
static void m_sequence(unsigned polynomial, int degree, uint8_t *bits)
{
    unsigned state = 1;
    for (int i = 0; i < (1 << degree) - 1; i++) {
        bits[i] = state & 1;
        state = state >> 1 | (unsigned)__builtin_parity(state & polynomial) << (degree - 1);
    }
}

/*
 * Gold codes are a + b at each shift of b, then a, then b. All but the last correlate to -1, so one
 * more chip, the same in each, makes them orthogonal.
 */
void bl_code_make(bl_code_family family, int n_chips, int index, float *chips)
{
    if (family == BL_CODE_WALSH) {
        for (int i = 0; i < n_chips; i++)
            chips[i] = bl_hadamard(index, i);
        return;
    }
    if (family == BL_CODE_RANDOM) {
        bl_random random = {(uint64_t)index << 32};
        for (int i = 0; i < n_chips; i++)
            chips[i] = bl_random_bits(&random) & 2 ? -1 : 1;
        return;
    }
    const int pair = pair_for(family, n_chips), period = (1 << pairs[pair].degree) - 1;
    uint8_t a[BL_MAX_CHIPS] = {0}, b[BL_MAX_CHIPS] = {0};
    m_sequence(pairs[pair].polynomials[0], pairs[pair].degree, a);
    m_sequence(pairs[pair].polynomials[1], pairs[pair].degree, b);
    chips[n_chips - 1] = 1;
    for (int i = 0; i < period; i++) {
        const int bit = index < period    ? a[i] ^ b[(i + index) % period]
                        : index == period ? a[i]
                                          : b[i];
        chips[i] = bit ? -1 : 1;
    }
}
