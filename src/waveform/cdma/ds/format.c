/* One MC DS-CDMA symbol, as samples. format.h has the formula. */
#include "waveform/cdma/ds/format.h"

#include "core/numeric.h"

#include <string.h>

void bl_ds_shape(const bl_ds_format *f, int user, int stream, unsigned copies, bl_cf32 *shape)
{
    const bl_spreading *s = &f->spreading;
    float code[BL_MAX_CHIPS];
    bl_time_code(s, user, code);
    memset(shape, 0, (f->cdma.n_symbol + f->cdma.n_tail) * sizeof *shape);
    for (int copy = 0; copy < s->n_copies; copy++) {
        if (!(copies >> copy & 1))
            continue;
        const int q = bl_subcarrier_of(s, stream, copy);
        const double cycles = (double)bl_subcarrier_offset(s, q) / (s->n_chips * f->n_useful);
        bl_cf32 sequence[BL_MAX_CHIPS];
        bl_chip_sequence(s, code, q, 0, sequence);
        for (int i = 0; i < f->n_pulse; i++) {
            const bl_cf32 tap = f->pulse[i] * bl_frequency_code(s, user, copy) *
                                bl_phasor(cycles * (i - f->pulse_middle));
            for (int t = 0; t < s->n_chips; t++)
                shape[t * f->n_chip + i] += tap * sequence[t];
        }
    }
}

double bl_ds_cfo_range(const bl_ds_format *f, const bl_rx_config *config)
{

    return config->cfo_range_subcarriers
               ? config->cfo_range_subcarriers
               : fmin(BL_DS_USUAL_CFO_RANGE_HZ / config->rate_hz * f->cdma.n_symbol,
                      BL_DS_MAX_CFO_SYMBOL_RATES);
}
