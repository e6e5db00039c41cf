/*
 * The soft demapper and the Viterbi traceback; part of generic.h.
 *
 * The demapper gives the usual piecewise-linear approximation of the max-log LLRs of Gray-coded
 * QAM. On each axis, for bits b = 0 to B - 1:
 *
 *   d[0] = z,    d[b + 1] = 2^(B - 1 - b) unit - |d[b]|,    LLR[b] = d[b] sinr gain,
 *
 * limited to BL_MAX_LLR.
 */

INLINE void demap_axis(int8_t *llr, const float *z, const float *sinr, float gain, float unit,
                       int n_levels, int n)
{
    const vf limit = v_splat(BL_MAX_LLR);
    for (int i = 0; i < n; i += LANES) {
        const vf weight = v_load(sinr + i) * gain;
        vf distance = v_load(z + i);
        UNROLLED (int level = 0; level < n_levels; level++) {
            v_store_i8(llr + level * n + i, v_min(v_max(distance * weight, -limit), limit));
            distance = unit * (float)(1 << (n_levels - 1 - level)) - v_abs(distance);
        }
    }
}

static void demap(int8_t *llr, const float *z, const float *sinr, float gain, float unit,
                  int bits_per_cell, int n)
{
    const int n_axes = bits_per_cell == 1 ? 1 : 2, n_levels = bits_per_cell / n_axes;
    for (int axis = 0; axis < n_axes; axis++, z += n, llr += n_levels * n)
        UNROLLED (int known = 1; known <= 4; known++)
            if (known == n_levels)
                demap_axis(llr, z, sinr, gain, unit, known, n);
}

INLINE unsigned position_before(unsigned position, const uint64_t *decisions)
{
    UNROLLED (int phase = BL_STATE_BITS - 1; phase >= 0; phase--)
        position ^= (unsigned)(~(decisions[phase] >> position) & 1) << phase;
    return position;
}

/*
 * Each step waits for the last, so several stretches are traced at once, each from a guess. Paths
 * soon merge, which leaves little to trace again from where the stretch after it truly ends.
 */
static void trace_back(uint8_t *groups, const uint64_t *decisions, int n_steps)
{
    enum { N_STRETCHES = BL_TRELLIS_STEP / BL_STATE_BITS };
    const ptrdiff_t length = n_steps / BL_TRELLIS_STEP;
    unsigned positions[N_STRETCHES] = {0};
    for (ptrdiff_t i = length - 1; i >= 0; i--) {
        UNROLLED (int s = 0; s < N_STRETCHES; s++) {
            groups[s * length + i] = (uint8_t)positions[s];
            positions[s] =
                position_before(positions[s], decisions + BL_STATE_BITS * (s * length + i));
        }
    }
    for (int s = N_STRETCHES - 1; s > 0; s--) {
        for (ptrdiff_t i = s * length; i > 0; i--) {
            const unsigned position = position_before(groups[i], decisions + BL_STATE_BITS * i);
            if (groups[i - 1] == position)
                break;
            groups[i - 1] = (uint8_t)position;
        }
    }
}
