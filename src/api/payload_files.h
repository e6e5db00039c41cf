/* Where a receiver's payloads go: one file for all users, or with {user} in its name one for each.
 */
#ifndef BEAMLOOP_API_PAYLOAD_FILES_H
#define BEAMLOOP_API_PAYLOAD_FILES_H

#include "api/options.h"
#include "core/arena.h"
#include "core/files.h"

/* All zero is a closed one. */
typedef struct {
    bool is_split;
    int first_user, n_outputs;
    bl_output *outputs;
} bl_payload_files;

bool bl_payloads_are_split(const bl_options *options);

/* Leaves existing files as they are. Close it even on failure, and before the arena is freed. */
bool bl_payload_files_open(bl_payload_files *payloads, bl_arena *arena, const bl_options *options,
                           bool has_codes, bl_error *error);

/* NULL for a user who has no file. */
bl_output *bl_payload_file_of(const bl_payload_files *payloads, int user);

bool bl_payload_files_close(bl_payload_files *payloads, bl_error *error);

#endif
