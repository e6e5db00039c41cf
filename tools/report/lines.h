/* The lines of a text file of any size, in any Unicode encoding, with any line ending. */
#ifndef BEAMLOOP_TOOLS_REPORT_LINES_H
#define BEAMLOOP_TOOLS_REPORT_LINES_H

#include "core/error.h"

typedef struct {
    const char *text; /* UTF-8, without its ending */
    size_t n_bytes;
    bool has_ending;
} report_line;

/* Returns false, with the error set, to stop. */
typedef bool (*report_line_handler)(void *context, const report_line *line, long number,
                                    bl_error *error);

/* "-" is standard input. A line may hold 1 MiB. */
bool report_read_lines(const char *path, report_line_handler handler, void *context,
                       bl_error *error);

#endif
