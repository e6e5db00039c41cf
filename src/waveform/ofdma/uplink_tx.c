#include "waveform/ofdma/uplink_tx.h"

#include "coding/checksum.h"
#include "coding/convolutional.h"
#include "coding/scrambler.h"
#include "core/numeric.h"

#include <string.h>

void bl_uplink_tx_init(bl_uplink_tx *tx, bl_arena *arena, const bl_layout *l)
{
    const int max_bytes = l->packet_bytes[BL_MCS_256QAM_3_4] + BL_CRC32_BYTES + 2;
    bl_cf32 *padded = BL_NEW(arena, bl_cf32, l->n_frame + 2 * BL_UPLINK_MARGIN);
    *tx = (bl_uplink_tx){.layout = l,
                         .fft = bl_fft_plan(arena, l->grid->n_fft, BL_FFT_INVERSE),
                         .bins = BL_NEW(arena, bl_cf32, l->grid->n_fft),
                         .time = BL_NEW(arena, bl_cf32, l->grid->n_fft),
                         .coded = BL_NEW(arena, uint8_t, 16 * max_bytes),
                         .spread = BL_NEW(arena, uint8_t, 16 * max_bytes),
                         .product = BL_NEW(arena, bl_cf32, l->width),
                         .frame = padded ? padded + BL_UPLINK_MARGIN : NULL};
}

void bl_uplink_tx_clear(bl_uplink_tx *tx)
{
    memset(tx->frame, 0, tx->layout->n_frame * sizeof *tx->frame);
    tx->first = tx->layout->n_frame;
    tx->end = 0;
}

/* The whole of the mobile's power goes into whatever subchannels it uses. */
static float amplitude(double power_db, int n_subchannels)
{
    return (float)sqrt(bl_from_db(BL_TX_LEVEL_DBFS + power_db) / n_subchannels);
}

/* Writes `length` samples of tx->bins at `at`, with a period starting `phase` samples in. */
static void emit(bl_uplink_tx *tx, int at, int length, int phase)
{
    const int n_fft = tx->layout->grid->n_fft;
    bl_fft_run(tx->fft, tx->bins, tx->time);
    for (int done = 0, n = 0; done < length; done += n) {
        const int from = bl_wrap(done - phase, n_fft);
        n = BL_MIN(n_fft - from, length - done);
        memcpy(tx->frame + at + done, tx->time + from, n * sizeof *tx->time);
    }
    memset(tx->bins, 0, n_fft * sizeof *tx->bins);
    tx->first = BL_MIN(tx->first, at);
    tx->end = BL_MAX(tx->end, at + length);
}

void bl_uplink_tx_range(bl_uplink_tx *tx, int first_code, int second_code, int delay,
                        double power_db)
{
    const bl_layout *l = tx->layout;
    const bl_format *grid = l->grid;
    for (int part = 0; part < 2; part++) {
        const float *code = bl_layout_code(l, part ? second_code : first_code);
        for (int bin = 0; bin < grid->n_span; bin++)
            tx->bins[bl_wrap(grid->first_bin + bin, grid->n_fft)] =
                amplitude(power_db, grid->n_used) * CMPLXF(code[bin], code[grid->n_bins + bin]);
        emit(tx, l->ranging_at + part * l->n_part, l->n_part, delay);
    }
}

void bl_uplink_encode(const bl_layout *l, uint32_t frame, int slot, bl_mcs mcs,
                      const uint8_t *packet, uint8_t *coded)
{
    uint8_t block[BL_MAX_PACKET_BYTES + BL_CRC32_BYTES + 2];
    const int n_bytes = l->packet_bytes[mcs], n_block = n_bytes + BL_CRC32_BYTES;
    memcpy(block, packet, n_bytes);
    bl_put_le(block + n_bytes, bl_crc32(frame, packet, n_bytes), BL_CRC32_BYTES);
    bl_scramble(block, block, bl_layout_scrambler(l, frame, slot), n_block);
    block[n_block] = block[n_block + 1] = 0;
    bl_convolutional_encode(coded, block, n_block + 2);
}

void bl_uplink_tx_packet(bl_uplink_tx *tx, uint32_t frame, const bl_grant *grant,
                         const uint8_t *packet)
{
    const bl_layout *l = tx->layout;
    const bl_format *grid = l->grid;
    const bl_mapper *mapper = &l->mappers[grant->mcs];
    bl_uplink_encode(l, frame, bl_grant_slot(grant), grant->mcs, packet, tx->coded);
    if (l->profile.dense_pilots)
        bl_time_interleave(tx->spread, tx->coded, bl_layout_n_data(l), 2 * mapper->n_bits);
    const uint8_t *coded = l->profile.dense_pilots ? tx->spread : tx->coded;
    const float gain = amplitude(grant->power_db, l->width);
    const int *bins = l->bins + grant->block * l->width;
    for (int s = 0, n_known = 0; s < l->n_symbols; s++) {
        float data[2 * BL_MAX_FFT];
        const bool known = bl_layout_is_known(l, s);
        if (!known)
            bl_mapper_map(mapper, coded + (s - n_known) * 2 * mapper->n_bits, data);
        const float *plane = known ? bl_layout_pilot(l, grant->layer, n_known++) : data;
        for (int k = 0; k < l->width; k++) {
            bl_cf32 cell = CMPLXF(plane[k], plane[l->n_row + k]);
            if (known)
                tx->product[k] = 1;
            else if (l->profile.differential)
                cell = tx->product[k] *= cell;
            tx->bins[bl_wrap(grid->first_bin + bins[k], grid->n_fft)] = gain * cell;
        }
        emit(tx, l->uplink_at + s * l->n_symbol, l->n_symbol, grid->n_prefix);
    }
}
