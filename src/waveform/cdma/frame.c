/* A CDMA frame's preamble, pilots and data symbols. frame.h has the layout. */
#include "waveform/cdma/frame.h"

#include "core/numeric.h"
#include "core/random.h"
#include "multiuser/spacetime.h"

/*
 * The chirps' length is the first prime above the 128 users, so each has a root of its own.
 * ROOT_STEP has no factor in common with the 130 roots, and sets neighbouring users far apart.
 * Beyond that the steps and the first root are arbitrary, and fixed by the air interface.
 */
enum { CHIRP_LENGTH = 131, ROOT_STEP = 37, FIRST_ROOT = 19, PREAMBLE_ID_STEP = 17 };
enum { USER_MASK = (1 << BL_PREAMBLE_ID_SHIFT) - 1 };

/*
 * Part of the air interface: pilots take a tenth of the symbols, the share that Deng and Lee (2003)
 * simulate.
 */
enum { DATA_PER_PILOT = 9 };

/*
 * Limits of size. A frame of 3 million samples takes 24 MB for each antenna. With very long symbols
 * it may take more, so that it still holds the header and about 100 bytes.
 */
enum { MAX_PACKET_BYTES = 2048, MAX_FRAME_SAMPLES = 3000000, MIN_DATA_SYMBOLS = 2000 };

/* A differential symbol has the noise of two, which halves its SINR and its LLRs. */
static const float differential_loss = 2;

/* Where a substream's data symbol goes, between the pilots. */
static int symbol_index_of(const bl_cdma_frame *f, int data_index)
{
    return f->n_preamble + data_index + data_index / DATA_PER_PILOT;
}

static int n_header_data(const bl_cdma_frame *f)
{
    return bl_ceil_div(BL_HEADER_SYMBOLS, f->n_streams);
}

void bl_cdma_frame_init(bl_cdma_frame *f, bl_arena *arena, const bl_profile *profile, int window,
                        int n_streams, int symbol_samples)
{
    *f = (bl_cdma_frame){.window = window,
                         .n_preamble = (profile->scheme ? 4 : 3) * window,
                         .n_streams = n_streams,
                         .n_block = profile->scheme ? BL_MAX_BRANCHES : 1,
                         .n_trailer = profile->scheme == BL_SCHEME_BSTD ? window / 2 : 0};
    f->header_end = symbol_index_of(f, n_header_data(f) - 1) + 1;
    const int n_data = (MAX_FRAME_SAMPLES / symbol_samples - f->n_preamble) / (DATA_PER_PILOT + 1) *
                       DATA_PER_PILOT;
    const int n_fitting =
        bl_packing_max_bytes(BL_MAX(n_data * n_streams, MIN_DATA_SYMBOLS) - BL_HEADER_SYMBOLS);
    bl_packing_init(&f->packing, arena, profile, BL_MIN(n_fitting, MAX_PACKET_BYTES));
    f->max_symbols = bl_cdma_n_symbols(f, &(bl_packet){.n_bytes = f->packing.max_packet_bytes});
}

int bl_cdma_n_symbols(const bl_cdma_frame *f, const bl_packet *packet)
{
    const int n_data = bl_ceil_div(bl_packing_n_symbols(&f->packing, packet), f->n_streams);
    return (int)bl_round_up(symbol_index_of(f, n_header_data(f) + n_data - 1) + 1, f->n_block) +
           f->n_trailer;
}

double bl_cdma_chirp_rate(int user)
{
    return (1.0 +
            (FIRST_ROOT +
             ((user & USER_MASK) + PREAMBLE_ID_STEP * (user >> BL_PREAMBLE_ID_SHIFT)) * ROOT_STEP) %
                (CHIRP_LENGTH - 1)) /
           CHIRP_LENGTH;
}

float bl_cdma_sign(int user, int stream, int symbol_index)
{
    bl_random random = {(uint64_t)(user >> BL_PREAMBLE_ID_SHIFT) << 48 | (uint64_t)stream << 40 |
                        (uint64_t)(user & USER_MASK) << 32 | (uint32_t)symbol_index};
    return bl_random_bits(&random) & 1 ? -1 : 1;
}

void bl_cdma_write_known(const bl_cdma_frame *f, int user, int stream, int n, bl_cf32 *symbols)
{
    for (int i = 0; i < n; i++) {
        const bool known =
            i < f->n_preamble || (i - f->n_preamble) % (DATA_PER_PILOT + 1) == DATA_PER_PILOT;
        symbols[i] = i < 2 * f->window ? bl_phasor(bl_cdma_chirp_rate(user) * i * (i + 1) / 2)
                     : known           ? bl_cdma_sign(user, stream, i)
                                       : 0;
    }
}

void bl_cdma_symbols_init(bl_cdma_symbols *s, bl_arena *arena, const bl_cdma_frame *f,
                          int max_symbols)
{
    const int size = max_symbols * f->n_streams;
    *s = (bl_cdma_symbols){.frame = f,
                           .stride = max_symbols,
                           .sent = BL_NEW(arena, bl_cf32, size),
                           .received = BL_NEW(arena, bl_cf32, size),
                           .sinr = BL_NEW(arena, float, size),
                           .data = BL_NEW(arena, bl_cf32, size),
                           .data_sinr = BL_NEW(arena, float, size)};
    bl_packer_init(&s->packer, arena, &f->packing);
}

/* Ones fill up the last data index. A differential symbol is a step from the one before. */
static void map_data(bl_cdma_symbols *s, int user, int first_data_index, int count,
                     bool differential)
{
    const int n_streams = s->frame->n_streams;
    for (int i = 0; i < count || i % n_streams; i++) {
        const int stream = i % n_streams,
                  symbol_index = symbol_index_of(s->frame, first_data_index + i / n_streams);
        bl_cf32 *sent = s->sent + stream * s->stride + symbol_index;
        *sent = (i < count ? s->data[i] : 1) * bl_cdma_sign(user, stream, symbol_index) *
                (differential ? sent[-1] : 1);
    }
}

static void demap_data(bl_cdma_symbols *s, int user, int first_data_index, int count,
                       bool differential)
{
    const int n_streams = s->frame->n_streams;
    for (int i = 0; i < count; i++) {
        const int stream = i % n_streams,
                  symbol_index = symbol_index_of(s->frame, first_data_index + i / n_streams);
        const bl_cf32 *received = s->received + stream * s->stride + symbol_index;
        s->data[i] = *received * bl_cdma_sign(user, stream, symbol_index) *
                     (differential ? conjf(received[-1]) : 1);
        s->data_sinr[i] =
            s->sinr[stream * s->stride + symbol_index] / (differential ? differential_loss : 1.0f);
    }
}

static void expect(bl_cdma_symbols *s, int user, int n_symbols)
{
    for (int stream = 0; stream < s->frame->n_streams; stream++)
        bl_cdma_write_known(s->frame, user, stream, n_symbols, s->sent + stream * s->stride);
}

void bl_cdma_expect_header(bl_cdma_symbols *s, int user)
{
    expect(s, user, (int)bl_round_up(s->frame->header_end, s->frame->n_block));
}

int bl_cdma_expect_payload(bl_cdma_symbols *s, const bl_packet *packet)
{
    const int n_symbols = bl_cdma_n_symbols(s->frame, packet);
    expect(s, packet->user, n_symbols);
    bl_pack_header(&s->packer, packet, s->data);
    map_data(s, packet->user, 0, BL_HEADER_SYMBOLS, false);
    return n_symbols;
}

int bl_cdma_write(bl_cdma_symbols *s, const bl_packet *packet)
{
    const int n_symbols = bl_cdma_expect_payload(s, packet);
    bl_pack_payload(&s->packer, packet, s->data);
    map_data(s, packet->user, n_header_data(s->frame),
             bl_packing_n_symbols(&s->frame->packing, packet), bl_mcs_is_differential(packet->mcs));
    return n_symbols;
}

bl_header_status bl_cdma_read_header(bl_cdma_symbols *s, int user, bl_packet *packet)
{
    demap_data(s, user, 0, BL_HEADER_SYMBOLS, false);
    const bl_header_status status = bl_unpack_header(&s->packer, s->data, s->data_sinr, packet);
    return status == BL_HEADER_OK && packet->user != user ? BL_HEADER_DAMAGED : status;
}

bool bl_cdma_read_payload(bl_cdma_symbols *s, bl_packet *packet, uint8_t *data)
{
    demap_data(s, packet->user, n_header_data(s->frame),
               bl_packing_n_symbols(&s->frame->packing, packet),
               bl_mcs_is_differential(packet->mcs));
    return bl_unpack_payload(&s->packer, s->data, s->data_sinr, packet, data);
}
