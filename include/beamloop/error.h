/*
 * What kind of failure it was. Every function that fails leaves a code and a message for the
 * calling thread, even if it has no bl_error or returns nothing. Like errno, they mean something
 * only just after a failure.
 */
#ifndef BEAMLOOP_ERROR_H
#define BEAMLOOP_ERROR_H

#include <beamloop/types.h>

BL_BEGIN_DECLS

/* The values are fixed. A later release may add more. */
typedef enum {
    BL_ERROR_NONE,    /* nothing has failed on this thread yet */
    BL_ERROR_KEY,     /* no such setting or counter */
    BL_ERROR_VALUE,   /* a bad value, a NULL argument, or settings that conflict */
    BL_ERROR_IO,      /* a file cannot be opened, read or written */
    BL_ERROR_FORMAT,  /* a file's contents are damaged, or are not what they should be */
    BL_ERROR_DEVICE,  /* a USRP or the virtual air is missing, or has failed */
    BL_ERROR_MEMORY,  /* out of memory, or of threads */
    BL_ERROR_STATE,   /* the object cannot do that, or not now */
    BL_ERROR_TIMEOUT, /* nothing came in time; try again */
    BL_ERROR_END,     /* the input or the run is over, or was interrupted */
    BL_ERROR_OVERFLOW /* frames were lost, because too many waited */
} bl_error_code;

bl_error_code bl_last_error_code(void);

/* The text that a bl_error gets. It lasts until the thread next calls the library. */
const char *bl_last_error_message(void);

BL_END_DECLS

#endif
