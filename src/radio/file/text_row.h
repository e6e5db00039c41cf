/* One row of a table of numbers, as spreadsheets, editors, MATLAB and NumPy write it. */
#ifndef BEAMLOOP_RADIO_FILE_TEXT_ROW_H
#define BEAMLOOP_RADIO_FILE_TEXT_ROW_H

#include <beamloop/types.h>

#include <locale.h>

typedef struct {
    double re, im;
    bool is_complex;
    char mark;         /* '.' or ',' if it has decimals, else 0 */
    bool may_be_group; /* as in 1,234, where the mark might part thousands */
} bl_cell_value;

/* Rewrites the spellings of complex numbers that would be taken for separators. */
void bl_row_tidy(char *row);

/* False if the cell is not one real or complex number. `plain` is the C locale. */
bool bl_cell_parse(const char *cell, locale_t plain, bl_cell_value *value);

#endif
