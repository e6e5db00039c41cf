/* A mobile's ranging bursts and packets. uplink_tx.h has the formula. */
#include "waveform/ofdma/uplink_tx.h"

#include "core/numeric.h"

#include <string.h>

void bl_uplink_tx_init(bl_uplink_tx *tx, bl_arena *arena, const bl_layout *l)
{
    bl_cf32 *padded = BL_NEW(arena, bl_cf32, l->n_frame + 2 * BL_UPLINK_MARGIN);
    *tx = (bl_uplink_tx){.layout = l,
                         .fft = bl_fft_plan(arena, l->grid->n_fft, BL_FFT_INVERSE),
                         .bins = BL_NEW(arena, bl_cf32, l->grid->n_fft),
                         .time = BL_NEW(arena, bl_cf32, l->grid->n_fft),
                         .product = BL_NEW(arena, bl_cf32, l->width),
                         .cells = BL_NEW(arena, bl_cf32, l->n_symbols * l->grid->n_used),
                         .frame = padded ? padded + BL_UPLINK_MARGIN : NULL};
    bl_codec_init_encoder(&tx->codec, arena, bl_layout_max_block_bytes(l));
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

void bl_uplink_tx_packet(bl_uplink_tx *tx, uint32_t frame, const bl_placement *place,
                         const uint8_t *packet)
{
    const bl_layout *l = tx->layout;
    const bl_mapper *mapper = &l->mappers[place->mcs];
    const bl_codeword codeword = bl_layout_codeword(l, frame, place, false);
    const uint8_t *coded = bl_codec_encode(&tx->codec, &codeword, packet);
    bl_cf32 *cells = tx->cells + tx->n_packets * l->n_symbols * l->width;
    tx->blocks[tx->n_packets++] = place->block;
    for (int s = 0, n_known = 0; s < l->n_symbols; s++) {
        float data[2 * BL_MAX_FFT];
        const bool known = bl_layout_is_known(l, s);
        if (!known)
            bl_mapper_map(mapper, coded + (s - n_known) * mapper->n_coded, data);
        const float *plane = known ? bl_layout_pilot(l, place->layer, n_known++) : data;
        for (int k = 0; k < l->width; k++) {
            bl_cf32 cell = CMPLXF(plane[k], plane[l->n_row + k]);
            if (known)
                tx->product[k] = 1;
            else if (l->profile.differential)
                cell = tx->product[k] *= cell;
            *cells++ = cell;
        }
    }
}

/*
 * Every block has the same pilots, which would add up to a train of peaks. So block i of n is
 * turned by pi i^2 / n (D. J. Newman's phases), which the base takes for part of the channel.
 */
void bl_uplink_tx_modulate(bl_uplink_tx *tx, double power_db)
{
    const bl_layout *l = tx->layout;
    const bl_format *grid = l->grid;
    const int n = tx->n_packets;
    bl_cf32 gains[BL_MAX_SLOTS];
    for (int i = 0; i < n; i++)
        gains[i] = amplitude(power_db, n * l->width) * (bl_cf32)cexp(I * M_PI * i * i / n);
    for (int s = 0; s < l->n_symbols; s++) {
        for (int i = 0; i < n; i++) {
            const int *bins = l->bins + tx->blocks[i] * l->width;
            const bl_cf32 *cells = tx->cells + (i * l->n_symbols + s) * l->width;
            for (int k = 0; k < l->width; k++)
                tx->bins[bl_wrap(grid->first_bin + bins[k], grid->n_fft)] = gains[i] * cells[k];
        }
        emit(tx, l->uplink_at + s * l->n_symbol, l->n_symbol, grid->n_prefix);
    }
    tx->n_packets = 0;
}
