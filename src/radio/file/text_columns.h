/* Which columns of a table hold the samples. */
#ifndef BEAMLOOP_RADIO_FILE_TEXT_COLUMNS_H
#define BEAMLOOP_RADIO_FILE_TEXT_COLUMNS_H

#include <beamloop/types.h>

enum { BL_MAX_CELLS = 64, BL_NO_COLUMN = -1 };

typedef struct {
    const char *cells[BL_MAX_CELLS];
    int count;
} bl_cells;

/* A column for each antenna's I and Q. With no Q, the cells of I are complex numbers. */
typedef struct {
    int n_antennas, i[BL_MAX_ANTENNAS], q[BL_MAX_ANTENNAS];
} bl_columns;

/* By names such as I, Q, real, imag or ch1_i. False if the heading does not have them in pairs. */
bool bl_columns_from_heading(bl_columns *columns, const bl_cells *heading);

/* The cell that shows that a heading is not one of I and Q, such as "phase", or NULL. */
const char *bl_heading_other_quantity(const bl_cells *heading);

/* Finds a list of names, or numbers from 1. Returns how many, or 0 if one of them is not there. */
int bl_columns_find(const char *list, const bl_cells *heading, int found[BL_MAX_CELLS]);

#endif
