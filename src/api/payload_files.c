#include "api/payload_files.h"

#include "api/setup.h"
#include "core/error.h"
#include "core/numeric.h"

#include <string.h>

bool bl_payloads_are_split(const bl_options *o)
{
    return o->out && strstr(o->out, "{user}");
}

bool bl_payload_files_open(bl_payload_files *p, bl_arena *arena, const bl_options *o,
                           bool has_codes, bl_error *error)
{
    const bool is_split = bl_payloads_are_split(o), is_many = is_split && o->user < 0;
    if (is_many && !has_codes && !o->multiuser.n_users)
        return bl_fail(error, "a file for each user needs their count: give {{users}}");
    const int n_outputs = is_many ? BL_MAX(o->multiuser.n_users, 1) : 1;
    bl_output *outputs = BL_NEW(arena, bl_output, n_outputs);
    if (!bl_arena_check(arena, error))
        return false;
    *p = (bl_payload_files){is_split, BL_MAX(o->user, 0), n_outputs, outputs};
    for (int i = 0; i < n_outputs; i++) {
        const char *path = is_split ? bl_user_path(arena, o->out, p->first_user + i) : o->out;
        if (!bl_arena_check(arena, error) || !bl_output_open(&outputs[i], path, error))
            return false;
    }
    return true;
}

bl_output *bl_payload_file_of(const bl_payload_files *p, int user)
{
    const int i = p->is_split ? user - p->first_user : 0;
    return i >= 0 && i < p->n_outputs ? &p->outputs[i] : NULL;
}

bool bl_payload_files_close(bl_payload_files *p, bl_error *error)
{
    bool ok = true;
    for (int i = 0; i < p->n_outputs; i++)
        ok &= bl_output_close(&p->outputs[i], error);
    *p = (bl_payload_files){0};
    return ok;
}
