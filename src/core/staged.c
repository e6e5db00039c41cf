#include "core/staged.h"

#include "core/error.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_NAMES = 1000 }; /* that it tries, since runs that were killed leave theirs behind */

static bool fail(const bl_staged *s, bl_error *error)
{
    return bl_fail_as(IO, error, "cannot write %s: %s", s->path, strerror(errno));
}

bool bl_staged_init(bl_staged *s, const char *path, bl_error *error)
{
    struct stat status;
    const bool exists = stat(path, &status) == 0;
    *s = (bl_staged){.path = path,
                     .is_direct = !strcmp(path, "-") ||
                                  (exists && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))};
    if (s->is_direct)
        return true;
    if (exists && S_ISDIR(status.st_mode)) {
        errno = EISDIR;
        return fail(s, error);
    }
    /* A link keeps pointing at the file. */
    if (exists ? !realpath(path, s->target) || access(path, W_OK) != 0 : errno != ENOENT || !*path)
        return fail(s, error);
    if (!exists)
        snprintf(s->target, sizeof s->target, "%s", path);
    bl_output trial;
    return bl_staged_open(s, &trial, error) && bl_staged_close(s, &trial, false, error);
}

bool bl_staged_open(bl_staged *s, bl_output *output, bl_error *error)
{
    if (s->is_direct)
        return bl_output_open(output, s->path, error);
    int fd = -1;
    errno = EEXIST;
    for (int i = 0; fd < 0 && errno == EEXIST && i < MAX_NAMES; i++) {
        snprintf(s->temporary, sizeof s->temporary, "%s.part%.0d", s->target, i);
        fd = open(s->temporary, O_WRONLY | O_CLOEXEC | O_CREAT | O_EXCL, 0666);
    }
    *output = (bl_output){.path = s->path, .file = fd < 0 ? NULL : fdopen(fd, "w")};
    if (output->file)
        return true;
    fail(s, error);
    if (fd >= 0) {
        close(fd);
        unlink(s->temporary);
    }
    *s->temporary = '\0';
    return false;
}

bool bl_staged_close(bl_staged *s, bl_output *output, bool is_whole, bl_error *error)
{
    bool ok = bl_output_close(output, error);
    if (!*s->temporary)
        return ok;
    if (ok && is_whole && rename(s->temporary, s->target) != 0)
        ok = fail(s, error);
    if (!ok || !is_whole)
        unlink(s->temporary);
    *s->temporary = '\0';
    return ok;
}
