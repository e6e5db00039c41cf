#include "core/files.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/thread.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { DRAFT_BYTES = PATH_MAX + 48, MAX_LINKS = 40 };

static bool is_standard(const char *path)
{
    return !strcmp(path, "-");
}

bool bl_output_open(bl_output *output, const char *path, bl_error *error)
{
    *output = (bl_output){.path = path};
    if (!path)
        return true;
    int fd = is_standard(path) ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 3)
                               : open(path, O_WRONLY | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT) {
        fd = open(path, O_WRONLY | O_CLOEXEC | O_CREAT, 0666);
        output->created = fd >= 0;
    }
    output->file = fd < 0 ? NULL : fdopen(fd, "w");
    if (output->file)
        return true;
    bl_error_raise(BL_ERROR_IO, error, "cannot write %s: %s", path, strerror(errno));
    if (fd >= 0)
        close(fd);
    return false;
}

static void note_failure(bl_output *output, bool ok)
{
    if (!ok && !output->failure)
        output->failure = errno ? errno : EIO;
}

void bl_output_start(bl_output *output)
{
    if (!output->file || output->started)
        return;
    output->started = true;
    struct stat status;
    const int fd = fileno(output->file);
    if (!is_standard(output->path) && fstat(fd, &status) == 0 && S_ISREG(status.st_mode))
        note_failure(output, ftruncate(fd, 0) == 0);
}

const char *bl_output_name(const char *path)
{
    return is_standard(path) ? "standard output" : path;
}

static _Atomic(const char *) busy_names[8];

/* Returns a place in busy_names, or their count if none is free. */
static int begin_wait(bl_output *output)
{
    int place = 0;
    for (const char *none = NULL;
         place < BL_COUNT(busy_names) &&
         !atomic_compare_exchange_strong(&busy_names[place], &none, bl_output_name(output->path));
         none = NULL)
        place++;
    output->busy_since_s = bl_now_s();
    return place;
}

static void end_wait(bl_output *output, int place)
{
    output->longest_wait_s = bl_output_wait_s(output);
    output->busy_since_s = 0;
    if (place < BL_COUNT(busy_names))
        busy_names[place] = NULL;
}

double bl_output_wait_s(const bl_output *output)
{
    const double since_s = output->busy_since_s;
    return fmax(output->longest_wait_s, since_s ? bl_now_s() - since_s : 0);
}

const char *bl_busy_output(void)
{
    const char *name = NULL;
    for (int place = 0; !name && place < BL_COUNT(busy_names); place++)
        name = busy_names[place];
    return name;
}

void bl_output_write(bl_output *output, const void *bytes, size_t n_bytes)
{
    bl_output_start(output);
    if (!output->file || output->failure || !n_bytes)
        return;
    const int place = begin_wait(output);
    note_failure(output, fwrite(bytes, 1, n_bytes, output->file) == n_bytes);
    end_wait(output, place);
}

void bl_output_printf(bl_output *output, const char *format, ...)
{
    bl_output_start(output);
    va_list arguments;
    va_start(arguments, format);
    if (output->file && !output->failure)
        note_failure(output, vfprintf(output->file, format, arguments) >= 0);
    va_end(arguments);
}

static bool report(const bl_output *output, bl_error *error)
{
    return !output->failure || bl_fail_as(IO, error, "cannot write %s: %s",
                                          bl_output_name(output->path), strerror(output->failure));
}

bool bl_output_flush(bl_output *output, bl_error *error)
{
    if (output->file && !output->failure) {
        const int place = begin_wait(output);
        note_failure(output, fflush(output->file) == 0);
        end_wait(output, place);
    }
    return report(output, error);
}

bool bl_output_close(bl_output *output, bl_error *error)
{
    if (!output->file)
        return true;
    if (output->spool)
        output->finish_spool(output->spool);
    note_failure(output, fclose(output->file) == 0);
    output->file = NULL;
    if (output->created && !output->started)
        unlink(output->path);
    return report(output, error);
}

/* Makes the empty file that will take the target's place. A pipe or a device gets none. */
static bool make_draft(const char *path, char *target, char *draft, bl_error *error)
{
    if (!realpath(path, target))
        snprintf(target, PATH_MAX, "%s", path);
    struct stat status;
    const bool exists = stat(target, &status) == 0;
    *draft = '\0';
    if (is_standard(path) || (exists && !S_ISREG(status.st_mode)))
        return true;
    for (int attempt = 0;; attempt++) {
        snprintf(draft, DRAFT_BYTES, "%s.%d-%d.tmp", target, getpid(), attempt);
        const int fd = open(draft, O_WRONLY | O_CLOEXEC | O_CREAT | O_EXCL,
                            exists ? status.st_mode & 0777 : 0666);
        if (fd >= 0) {
            close(fd);
            return true;
        }
        if (errno != EEXIST)
            return bl_fail_as(IO, error, "cannot write %s: %s", path, strerror(errno));
    }
}

bool bl_check_replaceable(const char *path, bl_error *error)
{
    char target[PATH_MAX], draft[DRAFT_BYTES];
    const bool ok = make_draft(path, target, draft, error);
    if (ok && *draft)
        unlink(draft);
    return ok;
}

bool bl_replace_file(const char *path, const char *text, bl_error *error)
{
    char target[PATH_MAX], draft[DRAFT_BYTES];
    if (!make_draft(path, target, draft, error))
        return false;
    const bool in_place = !*draft;
    bl_output output;
    bool ok = bl_output_open(&output, in_place ? path : draft, error);
    bl_output_printf(&output, "%s\n", text);
    output.path = path;
    ok = bl_output_close(&output, error) && ok;
    if (ok && !in_place && rename(draft, target) != 0)
        ok = bl_fail_as(IO, error, "cannot write %s: %s", path, strerror(errno));
    if (!ok && !in_place)
        unlink(draft);
    return ok;
}

FILE *bl_temporary_file(void)
{
    const char *folder = getenv("TMPDIR");
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/beamloop-XXXXXX", folder && *folder ? folder : P_tmpdir);
    const int fd = mkostemp(path, O_CLOEXEC);
    if (fd < 0)
        return NULL;
    unlink(path);
    FILE *file = fdopen(fd, "w+");
    if (!file)
        close(fd);
    return file;
}

void bl_file_set_add(bl_file_set *set, const char *path, bool is_output)
{
    if (!path)
        return;
    for (int i = 0; !is_output && i < set->n_paths; i++)
        if (!set->is_output[i] && !strcmp(set->paths[i], path))
            return;
    set->is_overfull |= set->n_paths == BL_MAX_FILES;
    if (set->is_overfull)
        return;
    set->paths[set->n_paths] = path;
    set->is_output[set->n_paths++] = is_output;
}

void bl_file_set_add_copy(bl_file_set *set, const char *path)
{
    for (int i = 0; i < set->n_copies; i++)
        if (!strcmp(set->copies[i], path))
            return;
    assert(set->n_copies < BL_MAX_COPIED_PATHS);
    snprintf(set->copies[set->n_copies], PATH_MAX, "%s", path);
    bl_file_set_add(set, set->copies[set->n_copies++], false);
}

/* A regular file, or for one that is yet to be made, its folder and its name there. */
typedef struct {
    bool known;
    dev_t device;
    ino_t inode;
    char name[NAME_MAX + 1];
} identity;

static bool find_place(const char *path, struct stat *folder, char *name)
{
    char at[2 * PATH_MAX], link[PATH_MAX];
    snprintf(at, PATH_MAX, "%s%s", *path == '/' ? "" : "./", path);
    /* Writing through a dangling link makes the file that it points to. */
    for (int i = 0; i < MAX_LINKS; i++) {
        const ssize_t n = readlink(at, link, sizeof link);
        if (n <= 0)
            break;
        snprintf(*link == '/' ? at : strrchr(at, '/') + 1, PATH_MAX, "%.*s", (int)n, link);
    }
    char *last = strrchr(at, '/') + 1;
    snprintf(name, NAME_MAX + 1, "%.*s", NAME_MAX, last);
    *last = '\0';
    return stat(at, folder) == 0;
}

static identity identify(const char *path, bool is_output)
{
    identity id = {0};
    struct stat status = {0};
    if (is_standard(path) ? fstat(is_output ? STDOUT_FILENO : STDIN_FILENO, &status) == 0
                          : stat(path, &status) == 0)
        id.known = S_ISREG(status.st_mode);
    else
        id.known = !is_standard(path) && find_place(path, &status, id.name);
    id.device = status.st_dev;
    id.inode = status.st_ino;
    return id;
}

static bool check_pairs(const bl_file_set *set, const identity *ids, bl_error *error)
{
    for (int i = 0; i < set->n_paths; i++) {
        for (int j = 0; set->is_output[i] && j < set->n_paths; j++) {
            const identity *a = &ids[i], *b = &ids[j];
            if (i == j)
                continue;
            if (set->is_output[j] && is_standard(set->paths[i]) && is_standard(set->paths[j]))
                return bl_fail(error, "only one output can go to standard output");
            if (a->known && b->known && a->device == b->device && a->inode == b->inode &&
                !strcmp(a->name, b->name))
                return bl_fail(error, "will not write %s: it is also %s", set->paths[i],
                               set->is_output[j] ? "another output" : "an input");
        }
    }
    return true;
}

bool bl_file_set_check(const bl_file_set *set, bl_error *error)
{
    if (set->is_overfull)
        return bl_fail(error, "a run can have at most %d input and output files", BL_MAX_FILES);
    identity *ids = calloc(set->n_paths + 1, sizeof *ids);
    if (!ids)
        return bl_fail_as(MEMORY, error, "out of memory");
    for (int i = 0; i < set->n_paths; i++)
        ids[i] = identify(set->paths[i], set->is_output[i]);
    const bool ok = check_pairs(set, ids, error);
    free(ids);
    return ok;
}
