/* Time and frequency codes, and despreading. spreading.h has the formula and its source. */
#include "multiuser/spreading.h"

#include "core/numeric.h"
#include "multiuser/block.h"
#include "multiuser/codes.h"

#include <string.h>

void bl_time_code(const bl_spreading *s, int user, float *chips)
{
    bl_code_make(s->code, s->n_chips, user % bl_code_count(s->code, s->n_chips), chips);
}

float bl_frequency_code(const bl_spreading *s, int user, int copy)
{
    return bl_hadamard(user / bl_code_count(s->code, s->n_chips), copy);
}

void bl_chip_sequence(const bl_spreading *s, const float *code, int subcarrier, double cfo,
                      bl_cf32 *sequence)
{
    for (int t = 0; t < s->n_chips; t++)
        sequence[t] = code[t];
    bl_shift_frequency(sequence, (bl_subcarrier_offset(s, subcarrier) + cfo) / s->n_chips,
                       s->n_chips);
}

void bl_extract_windows(const bl_spreading *s, int m, const bl_cf32 *chips, int n_symbols,
                        bl_cf32 *windows)
{
    const int n_window = bl_window_length(s, m), step = s->n_chips * m * s->n_bands;
    for (int i = 0; i < n_symbols; i++)
        memcpy(windows + i * n_window, chips + i * step, n_window * sizeof *chips);
}

void bl_despreading_bases(const bl_spreading *s, int m, int user, bl_cf32 *bases)
{
    float code[BL_MAX_CHIPS];
    bl_cf32 sequence[BL_MAX_CHIPS];
    bl_time_code(s, user, code);
    for (int u = 0; u < s->n_streams; u++) {
        for (int v = 0; v < s->n_copies; v++) {
            const int q = bl_subcarrier_of(s, u, v);
            const float gain = bl_frequency_code(s, user, v) / sqrtf((float)s->n_chips);
            bl_chip_sequence(s, code, q, 0, sequence);
            for (int i = 0; i < m * s->n_fingers; i++, bases += bl_window_length(s, m))
                for (int t = 0; t < s->n_chips; t++)
                    bases[((t + i % s->n_fingers) * m + i / s->n_fingers) * s->n_bands +
                          bl_band_of(s, q)] = gain * sequence[t];
        }
    }
}
