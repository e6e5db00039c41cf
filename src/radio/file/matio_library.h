/* libmatio, loaded when it is first needed: with HDF5, it would add 6 ms to every start. */
#ifndef BEAMLOOP_RADIO_FILE_MATIO_LIBRARY_H
#define BEAMLOOP_RADIO_FILE_MATIO_LIBRARY_H

#include <beamloop/types.h>

#include <matio.h>

/* clang-format off */
#define BL_MATIO_FUNCTIONS(X) \
    X(Mat_LogInit) X(Mat_LogInitFunc) X(Mat_Open) \
    X(Mat_Close) X(Mat_GetVersion) X(Mat_VarReadNextInfo) \
    X(Mat_VarReadDataAll) X(Mat_VarFree) X(Mat_VarGetNumberOfFields) \
    X(Mat_VarGetStructFieldnames) X(Mat_VarGetStructFieldByIndex) X(Mat_VarGetCell)
/* clang-format on */

typedef struct {
#define BL_MATIO_POINTER(name) __typeof__(name) *(name);
    BL_MATIO_FUNCTIONS(BL_MATIO_POINTER)
    char complaint[160]; /* the first error that it logged since it was taken */
} bl_matio;

/* One thread has it at a time, as HDF5 requires. NULL if it is not installed. */
const bl_matio *bl_matio_take(bl_error *error);
void bl_matio_release(void);

#endif
