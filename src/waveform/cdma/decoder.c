/* Headers and payloads through any CDMA receiver. decoder.h says what a receiver supplies. */
#include "waveform/cdma/decoder.h"

#include "coding/checksum.h"
#include "waveform/cdma/detail.h"

#include <string.h>

enum { HEADER_BITS_PER_SYMBOL = 1 }; /* BPSK */
enum { N_ATTEMPTS = 2 };             /* in long blocks, then in short ones */

typedef struct {
    double rate_hz;
    bl_cdma_receiver *receiver, *joint; /* the second, if there is one, is tried first */
    const bl_cdma_receiver *latest;
    uint8_t *second; /* the payload of a second attempt */
} decoder;

bl_header_status bl_cdma_decode_header(bl_cdma_receiver *const *receivers, int n_receivers,
                                       const bl_samples *samples, const bl_cdma_sync *sync,
                                       int n_branches, int user, bl_packet *packet)
{
    const bl_cdma_frame *f = receivers[0]->symbols.frame;
    bl_header_status status = BL_HEADER_DAMAGED;
    for (int i = 0; i < N_ATTEMPTS * n_receivers && status == BL_HEADER_DAMAGED; i++) {
        bl_cdma_receiver *r = receivers[i % n_receivers];
        r->short_blocks = i >= n_receivers;
        bl_cdma_expect_header(&r->symbols, user);
        r->run(r, samples, sync, n_branches, f->n_preamble, f->header_end, HEADER_BITS_PER_SYMBOL);
        status = bl_cdma_read_header(&r->symbols, user, packet);
    }
    return status;
}

void *bl_cdma_decoder_create(bl_arena *arena, const void *format, const bl_rx_config *config)
{
    const bl_cdma_format *f = format;
    decoder *x = BL_NEW(arena, decoder, 1);
    if (!x)
        return NULL;
    *x = (decoder){.rate_hz = config->rate_hz,
                   .receiver = f->receiver_create(arena, f, config, f->frame.max_symbols),
                   .second = BL_NEW(arena, uint8_t, BL_MAX_PACKET_BYTES + BL_CRC32_BYTES)};
    return x->receiver ? x : NULL;
}

void bl_cdma_decoder_share(void *object, bl_cdma_receiver *joint)
{
    ((decoder *)object)->joint = joint;
}

static void decode_with(decoder *x, bl_cdma_receiver *r, const bl_samples *samples,
                        const bl_job *job, bl_frame *frame, uint8_t *data)
{
    x->latest = r;
    const bl_cdma_frame *f = r->symbols.frame;
    bl_cdma_sync sync;
    memcpy(&sync, job->sync, sizeof sync);
    for (int attempt = 0; attempt < N_ATTEMPTS && frame->status != BL_FRAME_OK; attempt++) {
        r->short_blocks = attempt > 0;
        const int end = bl_cdma_expect_payload(&r->symbols, &frame->packet) - f->n_trailer;
        /* Short blocks track from the preamble on, since the clock drifts during the header too. */
        const int first = r->short_blocks ? f->n_preamble : f->header_end;
        r->run(r, samples, &sync, frame->n_branches, first, end,
               bl_packing_bits_per_symbol(&f->packing, frame->packet.mcs));
        const bool ok =
            bl_cdma_read_payload(&r->symbols, &frame->packet, attempt ? x->second : data);
        frame->n_retries = attempt;
        if (attempt && !ok) /* the first is the better guess */
            break;
        if (attempt)
            memcpy(data, x->second, frame->packet.n_bytes + BL_CRC32_BYTES);
        frame->status = ok ? BL_FRAME_OK : BL_FRAME_BAD_CRC;
        bl_cdma_report(&r->track, x->rate_hz, frame);
        if (f->n_trailer)
            frame->selection = r->select(r, end);
    }
}

void bl_cdma_decode(void *object, const bl_samples *samples, const bl_job *job, bl_frame *frame,
                    uint8_t *data)
{
    decoder *x = object;
    if (x->joint)
        decode_with(x, x->joint, samples, job, frame, data);
    if (frame->status != BL_FRAME_OK) {
        decode_with(x, x->receiver, samples, job, frame, data);
        frame->n_retries += x->joint ? N_ATTEMPTS : 0;
    }
    frame->packet.data = data;
}

void bl_cdma_describe(void *object, const bl_frame *frame, bl_frame_detail *detail)
{
    const decoder *x = object;
    bl_detail_of_cdma(detail, &x->latest->symbols, frame);
}
