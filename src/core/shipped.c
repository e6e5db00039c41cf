#include "core/shipped.h"

#include "core/numeric.h"
#include "core/text.h"

#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* From PREFIX/lib/beamloop/uhd-modules/FILE up to PREFIX. */
enum { MAX_LEVELS = 4 };

static bool exists(char *path, const char *folder, const char *middle, const char *name)
{
    return snprintf(path, PATH_MAX, "%s/%s/%s", folder, middle, name) < PATH_MAX &&
           access(path, F_OK) == 0;
}

/* No prefix is compiled in, so that an installation can be moved. The second layout is the
 * source's. */
static bool find_examples(char *examples)
{
    static const char *const layouts[] = {"share/beamloop/examples", "examples"};
    Dl_info info;
    struct link_map *object = NULL;
    const bool is_library =
        dladdr1(layouts, &info, (void **)&object, RTLD_DL_LINKMAP) && *object->l_name;
    char folder[PATH_MAX];
    if (!realpath(is_library ? object->l_name : "/proc/self/exe", folder))
        return false;
    char *slash = NULL;
    for (int level = 0; level < MAX_LEVELS && (slash = strrchr(folder, '/')); level++) {
        *slash = '\0';
        for (int i = 0; i < BL_COUNT(layouts); i++)
            if (exists(examples, folder, layouts[i], "scenarios")) {
                *strrchr(examples, '/') = '\0';
                return true;
            }
    }
    return false;
}

static void list_names(const char *folder, bl_shipped_kind kind, char *text, size_t size)
{
    struct dirent **entries = NULL;
    const int count = scandir(folder, &entries, NULL, alphasort);
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name, *dot = strrchr(name, '.');
        const bool is_sweep = !strncmp(name, "sweep-", strlen("sweep-"));
        if (dot && !strcmp(dot, ".ini") && is_sweep == (kind == BL_SHIPPED_SWEEP))
            bl_text_append(text, size, " %s", name);
        free(entries[i]);
    }
    free((void *)entries);
}

const char *bl_shipped_scenario(const char *name, bl_shipped_kind kind, char *room, bl_error *error)
{
    struct stat status;
    char examples[PATH_MAX], names[1024] = "";
    if (!*name || strchr(name, '/') || !strcmp(name, "-") || lstat(name, &status) == 0 ||
        errno != ENOENT || !find_examples(examples))
        return name;
    if (exists(room, examples, "scenarios", name) || exists(room, examples, "papers", name))
        return room;
    if (exists(room, examples, "scenarios", "."))
        list_names(room, kind, names, sizeof names);
    bl_error_set(error, "cannot read %s: %s. Beamloop ships:%s", name, strerror(ENOENT), names);
    return NULL;
}
