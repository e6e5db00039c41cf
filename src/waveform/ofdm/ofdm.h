/* The stages that the ofdm and wifi waveforms share. See bl_waveform for what each does. */
#ifndef BEAMLOOP_WAVEFORM_OFDM_OFDM_H
#define BEAMLOOP_WAVEFORM_OFDM_OFDM_H

#include "waveform/ofdm/demodulator.h"
#include "waveform/waveform.h"

_Static_assert(sizeof(bl_sync_estimate) <= sizeof((bl_job){0}.sync),
               "a job holds the sync estimate");

extern const bl_waveform bl_ofdm;

void *bl_ofdm_modulator_create(bl_arena *arena, const void *format);
int bl_ofdm_set_mode(void *modulator, const bl_mode *mode, bl_error *error);
bool bl_ofdm_check_packets(void *modulator, const bl_packet *packets, int n_packets, int n_edge,
                           bl_error *error);
/* Gives n_samples of each branch in turn. */
bl_cf32 *bl_ofdm_modulate(void *modulator, const bl_packet *packets, int n_packets, int n_edge,
                          size_t *n_samples);

bl_extent bl_ofdm_extent(const void *format);
void *bl_ofdm_finder_create(bl_arena *arena, const void *format, const bl_rx_config *config);
void bl_ofdm_finder_start(void *finder, uint64_t index);
uint64_t bl_ofdm_finder_position(const void *finder);
void bl_ofdm_finder_seek(void *finder, uint64_t index, bl_seek how);
bool bl_ofdm_finder_doubts(const void *finder);
bool bl_ofdm_find(void *finder, const bl_samples *samples, uint64_t end, bl_job *job,
                  bl_rx_stats *stats);

void *bl_ofdm_decoder_create(bl_arena *arena, const void *format, const bl_rx_config *config);
void bl_ofdm_decode(void *decoder, const bl_samples *samples, const bl_job *job, bl_frame *frame,
                    uint8_t *data);
uint64_t bl_ofdm_alone_until(void *decoder, const bl_job *job);
void bl_ofdm_decoder_combine(void *decoder, bl_arena *arena, bl_own_combiner *combiner);
void bl_ofdm_describe(void *decoder, const bl_frame *frame, bl_frame_detail *detail);

#endif
