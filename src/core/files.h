/* Output files that harm nothing until they are started. "-" is standard output. */
#ifndef BEAMLOOP_CORE_FILES_H
#define BEAMLOOP_CORE_FILES_H

#include <beamloop/types.h>

#include <limits.h>
#include <stdio.h>

typedef struct bl_spool bl_spool;

/* All zero is a closed one, on which every call succeeds and does nothing. */
typedef struct {
    const char *path;
    FILE *file;
    bool created, started;
    _Atomic int failure;         /* the errno of the first failed write */
    _Atomic double busy_since_s; /* 0 between writes */
    _Atomic double longest_wait_s;
    bool told_blocked; /* for whoever warns about it */
    bl_spool *spool;   /* see spool.h; usually NULL */
    void (*finish_spool)(bl_spool *spool);
} bl_output;

/* Leaves an existing file as it is. path may be NULL, and must outlive the output. */
bool bl_output_open(bl_output *output, const char *path, bl_error *error);

/* Empties the file. A write does so too. */
void bl_output_start(bl_output *output);

/* Failures are remembered, for bl_output_flush and bl_output_close to report. */
void bl_output_write(bl_output *output, const void *bytes, size_t n_bytes);
void bl_output_printf(bl_output *output, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
bool bl_output_flush(bl_output *output, bl_error *error);

/* The longest that a write has waited, or has been waiting. Any thread may ask. */
double bl_output_wait_s(const bl_output *output);

/* The name of some output that is in a write now, or NULL. A signal handler may ask. */
const char *bl_busy_output(void);

/* For messages. */
const char *bl_output_name(const char *path);

/* Removes a file that it created and never started. */
bool bl_output_close(bl_output *output, bl_error *error);

/* Gives a file this text and a closing newline, or leaves it as it was. */
bool bl_replace_file(const char *path, const char *text, bl_error *error);

/* Whether that could be done, before any work is spent or any other file emptied. */
bool bl_check_replaceable(const char *path, bl_error *error);

/* A nameless file in TMPDIR, or NULL with errno set. */
FILE *bl_temporary_file(void);

enum { BL_MAX_FILES = 4096, BL_MAX_COPIED_PATHS = BL_MAX_ANTENNAS };

/* The files of one command, gathered to make sure that no output lands on another of them. */
typedef struct {
    const char *paths[BL_MAX_FILES];
    bool is_output[BL_MAX_FILES];
    int n_paths;
    bool is_overfull;
    char copies[BL_MAX_COPIED_PATHS][PATH_MAX];
    int n_copies;
} bl_file_set;

/* path may be NULL, and the file need not exist. */
void bl_file_set_add(bl_file_set *set, const char *path, bool is_output);

/* For an input whose path would not last as long as the set. */
void bl_file_set_add_copy(bl_file_set *set, const char *path);

bool bl_file_set_check(const bl_file_set *set, bl_error *error);

#endif
