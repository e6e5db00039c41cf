/* Copies a CDMA frame's equalised symbols and SINRs into a bl_frame_detail. */
#include "waveform/cdma/detail.h"

#include "core/numeric.h"
#include "waveform/detail.h"

void bl_detail_of_cdma(bl_frame_detail *x, const bl_cdma_symbols *s, const bl_frame *frame)
{
    const int n_streams = s->frame->n_streams,
              count = bl_packing_n_symbols(&s->frame->packing, &frame->packet);
    x->channel = x->weights = NULL;
    bl_detail_take_llrs(x, &s->packer.codec);
    x->n_bins = n_streams;
    x->n_symbols = bl_ceil_div(count, n_streams);
    for (int u = 0; u < n_streams; u++) {
        x->subcarriers[u] = u;
        x->data[u] = true;
        x->sinr[u] = 0;
        x->antenna_sinr[u] = (float)bl_from_db(frame->antenna_sinr_db);
    }
    for (int i = 0; i < x->n_symbols * n_streams; i++) {
        x->symbols[i] = i < count ? s->data[i] : 0;
        x->sinr[i % n_streams] += i < count ? s->data_sinr[i] / (float)x->n_symbols : 0;
    }
}
