/* The one list of the files that options name, and the guard that keeps outputs off the others. */
#ifndef BEAMLOOP_API_FILE_LIST_H
#define BEAMLOOP_API_FILE_LIST_H

#include "api/options.h"

/* What `out` names for a command. */
typedef enum {
    BL_OUT_FILE,
    BL_OUT_RECORDING,
    BL_OUT_BY_USER,   /* with {user}, a file for each of `user` or `users` */
    BL_OUT_BY_MOBILE, /* the same, but without `user` each is checked when its mobile comes */
} bl_out_kind;

/* Adds every input and output that the options name. Paths that it derives go into the arena. */
void bl_options_list_files(const bl_options *options, bl_out_kind out, bl_arena *arena,
                           bl_file_set *files);

/* Checks those together with `found`: the files that show only on opening, such as a radio's. */
bool bl_options_check_files(const bl_options *options, bl_out_kind out, const bl_file_set *found,
                            bl_error *error);

/* Adds the files of a recording that will be opened later. It leaves pipes unread. */
void bl_list_recording(const char *path, bl_arena *arena, bl_file_set *files);

#endif
