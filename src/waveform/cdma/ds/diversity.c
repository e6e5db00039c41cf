/* Space-time encoding of a frame's symbols. diversity.h has the frame. */
#include "waveform/cdma/ds/diversity.h"

#include <math.h>

void bl_diversity_encode(const bl_ds_format *f, int user, int stream, int n_branches,
                         const bl_cf32 *sent, int begin, int end, bl_cf32 *branches, int stride)
{
    const float share = 1 / sqrtf((float)n_branches);
    for (int i = begin; i < end; i += n_branches, branches += n_branches) {
        if (i < f->cdma.frame.n_preamble)
            for (int k = 0; k < n_branches * n_branches; k++)
                branches[k / n_branches * stride + k % n_branches] =
                    share * bl_diversity_sign(user, stream, k / n_branches, i + k % n_branches);
        else if (bl_scheme_is_differential(f->scheme))
            bl_spacetime_step(n_branches, sent + i, branches, stride);
        else
            bl_spacetime_encode(n_branches, sent + i, branches, stride);
    }
}
