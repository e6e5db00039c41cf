#include "multiuser/spreading.h"

#include "core/numeric.h"
#include "multiuser/block.h"
#include "multiuser/codes.h"

void bl_time_code(const bl_spreading *s, int user, float *chips)
{
    bl_code_make(s->code, s->n_chips, user % bl_code_count(s->code, s->n_chips), chips);
}

float bl_frequency_code(const bl_spreading *s, int user, int copy)
{
    return __builtin_parity(user / bl_code_count(s->code, s->n_chips) & copy) ? -1 : 1;
}

void bl_chip_sequence(const bl_spreading *s, const float *code, int subcarrier, double cfo,
                      bl_cf32 *sequence)
{
    for (int t = 0; t < s->n_chips; t++)
        sequence[t] = code[t];
    bl_turn(sequence, (bl_subcarrier_offset(s, subcarrier) + cfo) / s->n_chips, s->n_chips);
}
