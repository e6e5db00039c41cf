#include "radio/file/collections.h"

#include "core/error.h"
#include "core/text.h"
#include "radio/sigmf.h"

#include <dirent.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool holds_hash(const char *folder, const char *path, const struct stat *meta)
{
    bl_arena arena = {0};
    bl_sigmf_collection collection = {0};
    bl_span file = {.fd = -1};
    struct stat status;
    bool holds = false;
    const bool ok = stat(path, &status) == 0 && S_ISREG(status.st_mode) &&
                    bl_span_open(&file, path, NULL) &&
                    bl_sigmf_read_collection(&collection, &arena, &file, NULL);
    for (int i = 0; ok && i < collection.n_streams; i++) {
        const char *name = collection.names[i];
        const char *member =
            bl_arena_printf(&arena, "%s/%s%s", folder, name,
                            bl_text_ends_with(name, ".sigmf-meta") ? "" : ".sigmf-meta");
        holds |= collection.sha512s[i] && member && stat(member, &status) == 0 &&
                 status.st_dev == meta->st_dev && status.st_ino == meta->st_ino;
    }
    if (file.fd >= 0)
        close(file.fd);
    bl_arena_free(&arena);
    return holds;
}

bool bl_collections_allow_change(const char *meta_path, bl_error *error)
{
    char folder[PATH_MAX], path[2 * PATH_MAX];
    struct stat meta;
    bool found = false;
    if (!realpath(meta_path, folder) || stat(folder, &meta) != 0)
        return true;
    for (char *slash; !found && (slash = strrchr(folder, '/'));) {
        *slash = '\0';
        DIR *entries = opendir(*folder ? folder : "/");
        for (const struct dirent *e; entries && !found && (e = readdir(entries));) {
            snprintf(path, sizeof path, "%s/%s", folder, e->d_name);
            found = bl_text_ends_with(path, ".sigmf-collection") && holds_hash(folder, path, &meta);
        }
        if (entries)
            closedir(entries);
    }
    return !found ||
           bl_fail(error, "%s holds the hash of %s, which must stay as it is: write to a new file",
                   path, meta_path);
}
