#include "output/npy.h"

#include "core/numeric.h"
#include "core/text.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* Always this long, so that a new count of rows fits in its place. */
enum { HEADER_BYTES = 320, PREAMBLE_BYTES = 10 };

static void make_header(const bl_npy *npy, char *header)
{
    const int n_text = HEADER_BYTES - PREAMBLE_BYTES;
    const uint8_t preamble[] = {0x93, 'N', 'U', 'M', 'P', 'Y', 1, 0, n_text & 255, n_text >> 8};
    char *text = header + PREAMBLE_BYTES;
    memcpy(header, preamble, sizeof preamble);
    snprintf(text, n_text, "{'descr': %s, 'fortran_order': False, 'shape': (%ju,", npy->type,
             (uintmax_t)npy->n_rows);
    for (int i = 0; i < BL_COUNT(npy->row_shape) && npy->row_shape[i]; i++)
        bl_text_append(text, n_text, " %d,", npy->row_shape[i]);
    bl_text_append(text, n_text, ")}");
    memset(text + strlen(text), ' ', n_text - strlen(text));
    header[HEADER_BYTES - 1] = '\n';
}

void bl_npy_start(bl_npy *npy)
{
    char header[HEADER_BYTES];
    make_header(npy, header);
    bl_output_write(&npy->output, header, sizeof header);
    bl_output_flush(&npy->output, NULL);
}

void bl_npy_append(bl_npy *npy, const void *rows, size_t n_rows)
{
    bl_output *output = &npy->output;
    char header[HEADER_BYTES];
    if (!output->file)
        return;
    bl_output_write(output, rows,
                    n_rows * npy->value_bytes * BL_MAX(npy->row_shape[0], 1) *
                        BL_MAX(npy->row_shape[1], 1) * BL_MAX(npy->row_shape[2], 1));
    if (!bl_output_flush(output, NULL))
        return;
    npy->n_rows += n_rows;
    make_header(npy, header);
    if (pwrite(fileno(output->file), header, sizeof header, 0) < 0)
        output->failure = errno;
}
