#include "coding/codes.h"

#include "coding/convolutional.h"
#include "coding/ldpc.h"

const bl_fec *bl_fec_of(bl_fec_kind kind)
{
    static const bl_fec *const codes[BL_FEC_COUNT] = {
        [BL_FEC_CONVOLUTIONAL] = &bl_convolutional,
        [BL_FEC_LDPC] = &bl_ldpc,
    };
    return codes[kind];
}

const char *const bl_fec_names[] = {"conv", "ldpc", NULL};
