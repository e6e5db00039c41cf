#include "output/export.h"

#include "core/error.h"
#include "core/numeric.h"
#include "waveform/waveform.h"

#include <string.h>

enum {
    FRAMES,
    SUBCARRIERS,
    SINR,
    SYMBOLS,
    PARTS,
    LLRS,
    CHANNEL,
    WEIGHTS,
    VARIANCE,
    COVARIANCE,
    SNAPSHOTS
};

typedef struct __attribute__((packed)) {
    uint64_t sample, first_symbol;
    uint32_t n_symbols, seq;
    float sinr_db, cfo_hz;
    uint8_t rest[3]; /* the user in one byte, or in a cell two; then ok */
} frame_row;

typedef struct __attribute__((packed)) {
    int32_t index;
    uint8_t data;
} subcarrier_row;

/* A file of its own, since programs know the fields of `frames`. */
typedef struct {
    uint64_t first_snapshot, first_llr;
    uint32_t n_snapshots, n_llrs;
} parts_row;

#define FRAME_TYPE(user)                                                              \
    "[('sample', 'u8'), ('first_symbol', 'u8'), ('n_symbols', 'u4'), ('seq', 'u4'), " \
    "('sinr_db', 'f4'), ('cfo_hz', 'f4'), ('user', '" user "'), ('ok', '?')]"

static const struct {
    const char *name, *type;
    size_t value_bytes;
    int n_axes; /* of a row: bins, then antennas, then antennas again */
} kinds[BL_EXPORT_FILES] = {
    [FRAMES] = {"frames", FRAME_TYPE("u1"), sizeof(frame_row) - 1, 0},
    [SUBCARRIERS] = {"subcarriers", "[('index', 'i4'), ('data', '?')]", sizeof(subcarrier_row), 0},
    [SINR] = {"sinr", "'<f4'", sizeof(float), 1},
    [SYMBOLS] = {"symbols", "'<c8'", sizeof(bl_cf32), 1},
    [CHANNEL] = {"channel", "'<c8'", sizeof(bl_cf32), 2},
    [WEIGHTS] = {"weights", "'<c8'", sizeof(bl_cf32), 2},
    [PARTS] =
        {"parts",
         "[('first_snapshot', 'u8'), ('first_llr', 'u8'), ('n_snapshots', 'u4'), ('n_llrs', 'u4')]",
         sizeof(parts_row), 0},
    [LLRS] = {"llrs", "'<f4'", sizeof(float), 0},
    [VARIANCE] = {"channel_variance", "'<f4'", sizeof(float), 2},
    [COVARIANCE] = {"covariance", "'<c16'", sizeof(bl_cf64), 3},
    [SNAPSHOTS] = {"snapshots", "'<c8'", sizeof(bl_cf32), 2},
};

const char *bl_export_path(bl_arena *arena, const char *prefix, int index)
{
    return bl_arena_printf(arena, "%s.%s.npy", prefix, kinds[index].name);
}

bool bl_export_open(bl_export *x, const char *prefix, bl_waveform_kind waveform, bl_error *error)
{
    const int n_files = bl_waveform_is_cdma(waveform) ? CHANNEL : BL_EXPORT_FILES;
    x->is_cell = waveform == BL_WAVEFORM_OFDMA;
    if (prefix && (!*basename(prefix) || !strcmp(prefix, "-")))
        return bl_fail(error, "the arrays need the start of a file name, such as out/run");
    for (int i = 0; prefix && i < n_files; i++) {
        const char *path = bl_export_path(&x->arena, prefix, i);
        if (!bl_arena_check(&x->arena, error))
            return false;
        x->files[i] = (bl_npy){.type = kinds[i].type, .value_bytes = kinds[i].value_bytes};
        if (x->is_cell && i == FRAMES)
            x->files[i] = (bl_npy){.type = FRAME_TYPE("u2"), .value_bytes = sizeof(frame_row)};
        if (!bl_output_open(&x->files[i].output, path, error))
            return false;
    }
    return true;
}

static void start(bl_export *x, const bl_frame_detail *detail)
{
    x->started = true;
    for (int i = 0; i < BL_EXPORT_FILES; i++) {
        x->files[i].row_shape[0] =
            kinds[i].n_axes > 0 || (x->is_cell && i == SUBCARRIERS) ? detail->n_bins : 0;
        x->files[i].row_shape[1] = kinds[i].n_axes > 1 ? detail->n_antennas : 0;
        x->files[i].row_shape[2] = kinds[i].n_axes > 2 ? detail->n_antennas : 0;
        if (x->files[i].output.file)
            bl_npy_start(&x->files[i]);
    }
}

static void append_subcarriers(bl_export *x, const bl_frame_detail *detail)
{
    subcarrier_row rows[BL_MAX_FFT];
    for (int k = 0; k < detail->n_bins; k++)
        rows[k] = (subcarrier_row){detail->subcarriers[k], detail->data[k]};
    bl_npy_append(&x->files[SUBCARRIERS], rows, x->is_cell ? 1 : detail->n_bins);
}

/*
 * The arrays have the first frame's bins, but 802.11n has two more at each edge than 802.11a. So
 * rows of another length are centred: they lose their edges, or gain NaN there.
 */
static void append_bins(bl_npy *npy, const void *rows, int n_rows, int n_bins)
{
    enum { ROOM = 56 * BL_MAX_ANTENNAS * BL_MAX_ANTENNAS * sizeof(bl_cf64) };
    if (n_bins == npy->row_shape[0] || !npy->output.file) {
        bl_npy_append(npy, rows, n_rows);
        return;
    }
    const int n_per_bin =
        (int)npy->value_bytes * BL_MAX(npy->row_shape[1], 1) * BL_MAX(npy->row_shape[2], 1);
    const int n_from = n_bins * n_per_bin, n_to = npy->row_shape[0] * n_per_bin;
    const uint8_t *from = rows;
    uint8_t fitted[ROOM];
    for (int row = 0, n_held = 0; row < n_rows; row++, from += n_from) {
        /* All ones is NaN at any precision. */
        for (int i = 0, at = (n_from - n_to) / 2; i < n_to; i++, at++)
            fitted[n_held * n_to + i] = at >= 0 && at < n_from ? from[at] : UINT8_MAX;
        if (++n_held == ROOM / n_to || row == n_rows - 1) {
            bl_npy_append(npy, fitted, n_held);
            n_held = 0;
        }
    }
}

bool bl_export_frame(bl_export *x, const bl_frame *frame, int user)
{
    const bl_frame_detail *detail = frame->detail;
    if (!detail || !x->files->output.file)
        return true;
    const bool is_first = !x->started, ok_crc = frame->status == BL_FRAME_OK;
    if (is_first)
        start(x, detail);
    if (is_first || x->is_cell)
        append_subcarriers(x, detail);
    const frame_row row = {frame->sample,
                           x->files[SYMBOLS].n_rows,
                           detail->n_symbols,
                           frame->packet.sequence,
                           (float)frame->sinr_db,
                           (float)frame->cfo_hz,
                           {(uint8_t)user, x->is_cell ? (uint8_t)(user >> 8) : ok_crc, ok_crc}};
    append_bins(&x->files[SYMBOLS], detail->symbols, detail->n_symbols, detail->n_bins);
    append_bins(&x->files[SINR], detail->sinr, 1, detail->n_bins);
    append_bins(&x->files[CHANNEL], detail->channel, 1, detail->n_bins);
    append_bins(&x->files[WEIGHTS], detail->weights, 1, detail->n_bins);
    const parts_row parts = {x->files[SNAPSHOTS].n_rows, x->files[LLRS].n_rows, detail->n_snapshots,
                             detail->n_llrs};
    append_bins(&x->files[VARIANCE], detail->channel_variance, 1, detail->n_bins);
    append_bins(&x->files[COVARIANCE], detail->covariance, 1, detail->n_bins);
    append_bins(&x->files[SNAPSHOTS], detail->snapshots, detail->n_snapshots, detail->n_bins);
    bl_npy_append(&x->files[LLRS], detail->llrs, detail->n_llrs);
    bl_npy_append(&x->files[PARTS], &parts, 1);
    /* Last, so that a run that is killed lists only whole frames. */
    bl_npy_append(&x->files[FRAMES], &row, 1);
    bool ok = true;
    for (int i = 0; i < BL_EXPORT_FILES; i++)
        ok &= !x->files[i].output.failure;
    return ok;
}

void bl_export_end(bl_export *x)
{
    if (!x->started)
        start(x, &(bl_frame_detail){0});
}

bool bl_export_close(bl_export *x, bl_error *error)
{
    bool ok = true;
    for (int i = 0; i < BL_EXPORT_FILES; i++)
        ok &= bl_output_close(&x->files[i].output, error);
    bl_arena_free(&x->arena);
    return ok;
}
