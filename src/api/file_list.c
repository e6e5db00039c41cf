#include "api/file_list.h"

#include "api/setup.h"
#include "core/numeric.h"
#include "output/export.h"
#include "radio/driver.h"
#include "radio/recorder.h"
#include "waveform/waveform.h"

#include <string.h>
#include <sys/stat.h>

static void add_by_user(const bl_options *o, const char *path, bool is_output, bl_arena *arena,
                        bl_file_set *files)
{
    const int n_users = o->user < 0 && strstr(path, "{user}") ? BL_MAX(o->multiuser.n_users, 1) : 1;
    for (int i = 0; i < n_users; i++)
        bl_file_set_add(files, bl_user_path(arena, path, BL_MAX(o->user, 0) + i), is_output);
}

static void add_recording(const char *path, bool is_output, bl_arena *arena, bl_file_set *files)
{
    const char *meta_path = NULL, *data_path = NULL;
    if (path)
        bl_recorder_paths(arena, path, &meta_path, &data_path);
    bl_file_set_add(files, meta_path, is_output);
    bl_file_set_add(files, data_path, is_output);
}

static void add_out(const bl_options *o, bl_out_kind kind, bl_arena *arena, bl_file_set *files)
{
    if (kind == BL_OUT_RECORDING)
        add_recording(o->out, true, arena, files);
    else if (kind == BL_OUT_FILE || !strstr(o->out, "{user}"))
        bl_file_set_add(files, o->out, true);
    else if (kind == BL_OUT_BY_USER || o->user >= 0)
        add_by_user(o, o->out, true, arena, files);
}

void bl_options_list_files(const bl_options *o, bl_out_kind out, bl_arena *arena,
                           bl_file_set *files)
{
    bl_file_set_add(files, o->in, false);
    if (o->in && o->multiuser.n_users)
        add_by_user(o, o->in, false, arena, files);
    bl_file_set_add(files, o->feedback, false);
    if (o->profile && bl_parse_choice(o->profile, bl_profile_names, NULL) < 0)
        bl_file_set_add(files, o->profile, false);
    bl_options_add_array_files(o, files);
    bl_options_add_device_files(o, files);

    const char *const outputs[] = {o->pcap, o->annotate, o->save, o->csv, o->svg, o->events};
    if (o->out)
        add_out(o, out, arena, files);
    for (int i = 0; i < BL_COUNT(outputs); i++)
        bl_file_set_add(files, outputs[i], true);
    add_recording(o->record, true, arena, files);
    for (int i = 0; o->npy && i < BL_EXPORT_FILES; i++)
        bl_file_set_add(files, bl_export_path(arena, o->npy, i), true);
}

bool bl_options_check_files(const bl_options *options, bl_out_kind out, const bl_file_set *found,
                            bl_error *error)
{
    bl_arena arena = {0};
    bl_file_set files = {0};
    if (found)
        files = *found;
    bl_options_list_files(options, out, &arena, &files);
    const bool ok = bl_arena_check(&arena, error) && bl_file_set_check(&files, error);
    bl_arena_free(&arena);
    return ok;
}

void bl_list_recording(const char *path, bl_arena *arena, bl_file_set *files)
{
    char *list = bl_arena_printf(arena, "%s", path), *parts[BL_MAX_ANTENNAS];
    const int n_parts = list ? bl_file_list(list, parts, NULL) : 0;
    for (int i = 0; i < n_parts; i++) {
        struct stat status;
        const bool exists = stat(parts[i], &status) == 0;
        bl_file_set_add(files, parts[i], false);
        if (!strcmp(parts[i], "-") ||
            (exists && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode)))
            continue;
        const char *address = bl_arena_printf(arena, "file:%s", parts[i]);
        bl_radio *radio =
            address ? bl_radio_open(&(bl_radio_config){.address = address, .default_rate_hz = 1e6},
                                    NULL)
                    : NULL;
        for (int k = 0; radio && bl_radio_path(radio, k); k++)
            bl_file_set_add(files, bl_arena_printf(arena, "%s", bl_radio_path(radio, k)), false);
        if (!radio)
            add_recording(parts[i], false, arena, files);
        bl_radio_close(radio, NULL);
    }
}
