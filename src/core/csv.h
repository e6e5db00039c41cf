/* The cells of a row, whichever separator its spreadsheet chose. */
#ifndef BEAMLOOP_CORE_CSV_H
#define BEAMLOOP_CORE_CSV_H

#include <beamloop/types.h>

/* One of ; , tab and |, or a space for runs of blanks. */
char bl_csv_separator(const char *row);

/*
 * Cuts a row in place into trimmed, unquoted cells. Returns their count without the empty ones at
 * the end, or max_cells + 1 if there are too many. The rest of `cells` is set to "".
 */
int bl_csv_split(char *row, char separator, const char **cells, int max_cells);

#endif
