#include "waveform/cdma_frame.h"

#include "core/numeric.h"
#include "core/random.h"

/* Zadoff-Chu sequences of a prime length, which has a root for every user. */
enum { CHIRP_LENGTH = 131, ROOT_STEP = 37, FIRST_ROOT = 19, MAX_PACKET_BYTES = 2048 };

void bl_cdma_frame_init(bl_cdma_frame *f, bl_arena *arena, int window, int symbol_limit)
{
    *f = (bl_cdma_frame){.window = window, .n_preamble = 3 * window};
    const int n_data = (symbol_limit - f->n_preamble) / (BL_CDMA_RUN + 1) * BL_CDMA_RUN;
    const int n_fitting = bl_packing_max_bytes(n_data - BL_HEADER_SYMBOLS);
    bl_packing_init(&f->packing, arena, BL_MIN(n_fitting, MAX_PACKET_BYTES));
    f->max_symbols = bl_cdma_n_symbols(f, &(bl_packet){.n_bytes = f->packing.max_packet_bytes});
}

int bl_cdma_n_symbols(const bl_cdma_frame *f, const bl_packet *packet)
{
    return bl_cdma_place(f, BL_HEADER_SYMBOLS + bl_packing_n_symbols(&f->packing, packet) - 1) + 1;
}

double bl_cdma_chirp_rate(int user)
{
    return (1.0 + (FIRST_ROOT + user * ROOT_STEP) % (CHIRP_LENGTH - 1)) / CHIRP_LENGTH;
}

static float sign_at(int user, int place)
{
    bl_random random = {(uint64_t)user << 32 | (uint32_t)place};
    return bl_random_bits(&random) & 1 ? -1 : 1;
}

void bl_cdma_write_known(const bl_cdma_frame *f, int user, int n, bl_cf32 *symbols)
{
    for (int i = 0; i < n; i++) {
        const bool known =
            i < f->n_preamble || (i - f->n_preamble) % (BL_CDMA_RUN + 1) == BL_CDMA_RUN;
        symbols[i] = i < 2 * f->window ? bl_phasor(bl_cdma_chirp_rate(user) * i * (i + 1) / 2)
                     : known           ? sign_at(user, i)
                                       : 0;
    }
}

void bl_cdma_put(const bl_cdma_frame *f, int user, int first, int count, const bl_cf32 *data,
                 bl_cf32 *symbols)
{
    for (int i = 0; i < count; i++) {
        const int place = bl_cdma_place(f, first + i);
        symbols[place] = data[i] * sign_at(user, place);
    }
}

void bl_cdma_take(const bl_cdma_frame *f, int user, int first, int count, const bl_cf32 *symbols,
                  const float *sinr, bl_cf32 *data, float *data_sinr)
{
    for (int i = 0; i < count; i++) {
        const int place = bl_cdma_place(f, first + i);
        data[i] = symbols[place] * sign_at(user, place);
        data_sinr[i] = sinr[place];
    }
}

int bl_cdma_write(const bl_cdma_frame *f, bl_packer *packer, const bl_packet *packet,
                  bl_cf32 *symbols, bl_cf32 *work)
{
    const int n_symbols = bl_cdma_n_symbols(f, packet);
    bl_cdma_write_known(f, packet->user, n_symbols, symbols);
    bl_pack_header(packer, packet, work);
    bl_pack_payload(packer, packet, work + BL_HEADER_SYMBOLS);
    bl_cdma_put(f, packet->user, 0, BL_HEADER_SYMBOLS + bl_packing_n_symbols(&f->packing, packet),
                work, symbols);
    return n_symbols;
}
