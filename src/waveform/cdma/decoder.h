/*
 * The decoder that all CDMA waveforms share. A waveform supplies a receiver, which turns samples
 * into equalised symbols and their SINRs. The rest is here: which symbols are known, LLRs and
 * decoding through frame.h, and the frame's report.
 */
#ifndef BEAMLOOP_WAVEFORM_CDMA_DECODER_H
#define BEAMLOOP_WAVEFORM_CDMA_DECODER_H

#include "waveform/cdma/track.h"

/* The first member of each waveform's receiver, which its format's receiver_create makes. */
struct bl_cdma_receiver {
    /*
     * Equalises the symbols from `first` up to `end`, of which all earlier ones are known.
     * n_branches is the transmit scheme's, or 0.
     */
    void (*run)(bl_cdma_receiver *receiver, const bl_samples *samples, const bl_cdma_sync *sync,
                int n_branches, int first, int end, int bits_per_symbol);
    /* After that, if the frame ends with a sounding: the best subarrays, from symbol `first` on. */
    bl_selection (*select)(bl_cdma_receiver *receiver, int first);
    /* Set before run. Short blocks follow fading and a drifting clock; long ones estimate better.
     */
    bool short_blocks;
    bl_cdma_symbols symbols;
    bl_cdma_track track;
};

/* For a finder, whose receivers need room up to the header's end. They are tried in turn. */
bl_header_status bl_cdma_decode_header(bl_cdma_receiver *const *receivers, int n_receivers,
                                       const bl_samples *samples, const bl_cdma_sync *sync,
                                       int n_branches, int user, bl_packet *packet);

/* From now on a decoder tries that receiver before its own. */
void bl_cdma_decoder_share(void *decoder, bl_cdma_receiver *joint);

/* Parts of a bl_waveform. */
void *bl_cdma_decoder_create(bl_arena *arena, const void *format, const bl_rx_config *config);
void bl_cdma_decode(void *decoder, const bl_samples *samples, const bl_job *job, bl_frame *frame,
                    uint8_t *data);
void bl_cdma_describe(void *decoder, const bl_frame *frame, bl_frame_detail *detail);

#endif
