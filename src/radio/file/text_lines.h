/* The lines of a text file of any size, in any encoding, reduced to what numbers need: ASCII. */
#ifndef BEAMLOOP_RADIO_FILE_TEXT_LINES_H
#define BEAMLOOP_RADIO_FILE_TEXT_LINES_H

#include "radio/span.h"

enum { BL_MAX_TEXT_LINE = 1 << 14 };

/* Whether a file with these first bytes is text. Samples in any format all but never pass. */
bool bl_looks_like_text(const char *head, size_t n_bytes);

typedef bool (*bl_line_handler)(void *context, char *line, uint64_t number, bl_error *error);

/* Errors name the file and the line. interrupted may be NULL. */
bool bl_span_lines(const bl_span *file, bl_line_handler handler, void *context,
                   bool (*interrupted)(void), bl_error *error);

#endif
