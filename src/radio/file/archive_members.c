#include "radio/file/archive_members.h"

#include "core/error.h"
#include "core/files.h"
#include "core/numeric.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <limits.h>
#include <locale.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

/* Samples hardly compress, so an archive that grows more than this would only fill the disk. */
enum { MAX_GROWTH = 100, GRACE_MIB = 256, MAX_ENTRIES = 4096, BLOCK_BYTES = 1 << 16 };

static bool damaged(const char *reason, bl_error *error)
{
    return bl_fail_as(FORMAT, error, "the archive is damaged, or is no tar or zip: %s",
                      reason ? reason : "it ends early");
}

static bool check_room(const bl_archive *a, uint64_t n_bytes, bl_error *error)
{
    return n_bytes <= a->max_unpacked - a->n_unpacked ||
           bl_fail_as(FORMAT, error,
                      "it unpacks to more than the limit, %d MiB plus %d times its size: unpack it "
                      "first",
                      GRACE_MIB, MAX_GROWTH);
}

/* Appends all that `gzip`, or else `reader`, has left to give. */
static bool unpack(bl_archive *a, gzFile gzip, struct archive *reader, FILE **to, bl_error *error)
{
    char bytes[BLOCK_BYTES];
    bool written = *to || (*to = bl_temporary_file());
    while (written) {
        const ssize_t n = gzip ? gzread(gzip, bytes, sizeof bytes)
                               : archive_read_data(reader, bytes, sizeof bytes);
        int status = Z_OK;
        const char *reason = gzip ? gzerror(gzip, &status) : archive_error_string(reader);
        if (n < 0 || status != Z_OK)
            return damaged(reason, error);
        if (n == 0)
            return true;
        if (a->interrupted && a->interrupted())
            return bl_fail_as(END, error, "interrupted while unpacking");
        if (!check_room(a, (uint64_t)n, error))
            return false;
        a->n_unpacked += (uint64_t)n;
        written = fwrite(bytes, 1, n, *to) == (size_t)n && fflush(*to) == 0;
    }
    return bl_fail_as(IO, error, "cannot unpack it into TMPDIR: %s", strerror(errno));
}

/* Through zlib, because libarchive does not check gzip's CRC. */
static bool gunzip(bl_archive *a, int fd, bl_error *error)
{
    const int copy = fcntl(fd, F_DUPFD_CLOEXEC, 3);
    gzFile gzip = gzdopen(copy, "rb");
    if (!gzip) {
        if (copy >= 0)
            close(copy);
        return bl_fail_as(IO, error, "cannot unpack it: %s", strerror(errno));
    }
    const bool ok = unpack(a, gzip, NULL, &a->tar, error);
    gzclose(gzip);
    return ok;
}

/* To the very end, where the compressor's checksum is. Leaves a->tar NULL if not compressed. */
static bool decompress(bl_archive *a, int fd, bl_error *error)
{
    char magic[2];
    if (pread(fd, magic, 2, 0) == 2 && !memcmp(magic, "\x1f\x8b", 2))
        return gunzip(a, fd, error);
    struct archive *reader = archive_read_new();
    if (!reader)
        return bl_fail_as(MEMORY, error, "out of memory");
    archive_read_support_filter_bzip2(reader);
    archive_read_support_filter_xz(reader);
    archive_read_support_filter_zstd(reader);
    archive_read_support_format_raw(reader);
    struct archive_entry *entry;
    const bool opened = archive_read_open_fd(reader, fd, BLOCK_BYTES) == ARCHIVE_OK &&
                        archive_read_next_header(reader, &entry) == ARCHIVE_OK;
    const bool ok = !opened ? damaged(archive_error_string(reader), error)
                            : archive_filter_code(reader, 0) == ARCHIVE_FILTER_NONE ||
                                  unpack(a, NULL, reader, &a->tar, error);
    archive_read_free(reader);
    return ok;
}

static const char *last_component(const char *name)
{
    const char *slash = strrchr(name, '/');
    return slash ? slash + 1 : name;
}

static bool add_member(bl_archive *a, bl_arena *arena, struct archive *reader,
                       struct archive_entry *entry, int fd, bl_error *error)
{
    const char *name = archive_entry_pathname(entry);
    /* macOS puts a ._NAME with attributes beside each file. */
    if (!name || archive_entry_filetype(entry) != AE_IFREG || archive_entry_hardlink(entry) ||
        !strncmp(last_component(name), "._", 2))
        return true;
    bl_span *member = &a->members[a->n_members++];
    *member = (bl_span){.name = bl_arena_printf(arena, "%.4096s", name),
                        .fd = fd,
                        .regular = true,
                        .offset = (uint64_t)archive_filter_bytes(reader, 0),
                        .n_bytes = (uint64_t)archive_entry_size(entry)};
    if ((archive_format(reader) & ARCHIVE_FORMAT_BASE_MASK) != ARCHIVE_FORMAT_TAR ||
        archive_entry_sparse_count(entry)) {
        member->offset = a->copies ? (uint64_t)ftello(a->copies) : 0;
        if (!check_room(a, member->n_bytes, error) || !unpack(a, NULL, reader, &a->copies, error))
            return false;
        member->fd = fileno(a->copies);
        member->n_bytes = (uint64_t)ftello(a->copies) - member->offset;
    }
    return bl_arena_check(arena, error);
}

static bool list(bl_archive *a, bl_arena *arena, struct archive *reader, int fd, bl_error *error)
{
    archive_read_support_format_tar(reader);
    archive_read_support_format_zip(reader);
    if (lseek(fd, 0, SEEK_SET) != 0 || archive_read_open_fd(reader, fd, BLOCK_BYTES) != ARCHIVE_OK)
        return damaged(archive_error_string(reader), error);
    for (int n_entries = 0;; n_entries++) {
        struct archive_entry *entry;
        const int status = archive_read_next_header(reader, &entry);
        if (status == ARCHIVE_EOF)
            return true;
        /* A warning is about a name that the locale cannot spell. */
        if (status != ARCHIVE_OK && status != ARCHIVE_WARN)
            return damaged(archive_error_string(reader), error);
        if (n_entries == MAX_ENTRIES)
            return bl_fail_as(FORMAT, error, "it has more than the limit of %d members",
                              MAX_ENTRIES);
        if (!add_member(a, arena, reader, entry, fd, error))
            return false;
    }
}

bool bl_archive_open(bl_archive *a, bl_arena *arena, const bl_span *file, bool (*interrupted)(void),
                     bl_error *error)
{
    *a = (bl_archive){.members = BL_NEW(arena, bl_span, MAX_ENTRIES),
                      .max_unpacked = ((uint64_t)GRACE_MIB << 20) + MAX_GROWTH * file->n_bytes,
                      .interrupted = interrupted};
    if (!bl_arena_check(arena, error) || !decompress(a, file->fd, error))
        return false;
    struct archive *reader = archive_read_new();
    if (!reader)
        return bl_fail_as(MEMORY, error, "out of memory");
    /* libarchive spells names in the thread's locale, and gives none that it cannot spell. */
    const locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL), before = uselocale(utf8);
    const bool ok = list(a, arena, reader, a->tar ? fileno(a->tar) : file->fd, error);
    uselocale(before);
    if (utf8)
        freelocale(utf8);
    archive_read_free(reader);
    return ok;
}

static const bl_span *find(const bl_archive *a, const char *name)
{
    const bl_span *similar = NULL;
    int n_similar = 0;
    /* Backwards, since tar updates a file by appending it. */
    for (int i = a->n_members - 1; i >= 0; i--) {
        if (!strcmp(a->members[i].name, name))
            return &a->members[i];
        if (!strcmp(last_component(a->members[i].name), last_component(name))) {
            similar = &a->members[i];
            n_similar++;
        }
    }
    return n_similar == 1 ? similar : NULL;
}

/* Metadata is UTF-8, while older archivers name members in the system's code page. */
static const bl_span *find_in_code_page(const bl_archive *a, const char *name, const char *page)
{
    char spelt[NAME_MAX + 1] = "", *out = spelt, *in = (char *)last_component(name);
    size_t n_in = strlen(in), n_out = NAME_MAX;
    iconv_t converter = iconv_open(page, "UTF-8");
    if ((intptr_t)converter == -1)
        return NULL;
    const bool converted = iconv(converter, &in, &n_in, &out, &n_out) == 0;
    iconv_close(converter);
    return converted ? find(a, spelt) : NULL;
}

const bl_span *bl_archive_find(const bl_archive *a, const char *name)
{
    static const char *const pages[] = {"CP437", "CP850", "CP1252", "CP866", "CP932", "GBK"};
    const bl_span *member = find(a, name);
    for (int i = 0; !member && i < BL_COUNT(pages); i++)
        member = find_in_code_page(a, name, pages[i]);
    return member;
}

void bl_archive_close(bl_archive *a)
{
    if (a->tar)
        fclose(a->tar);
    if (a->copies)
        fclose(a->copies);
}
