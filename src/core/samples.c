#include "core/samples.h"

#include "core/error.h"
#include "core/numeric.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static bl_cf32 *map_twice(size_t n_bytes)
{
    const int fd = memfd_create("beamloop-ring", MFD_CLOEXEC);
    if (fd < 0)
        return NULL;
    char *base = MAP_FAILED;
    if (ftruncate(fd, (off_t)n_bytes) == 0)
        base = mmap(NULL, 2 * n_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int half = 0; half < 2 && base != MAP_FAILED; half++) {
        if (mmap(base + half * n_bytes, n_bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd,
                 0) == MAP_FAILED) {
            munmap(base, 2 * n_bytes);
            base = MAP_FAILED;
        }
    }
    close(fd);
    return base == MAP_FAILED ? NULL : (bl_cf32 *)base;
}

bool bl_samples_map(bl_samples *samples, int n_antennas, size_t min_capacity, bl_error *error)
{
    const size_t n_bytes = bl_round_up(min_capacity * sizeof(bl_cf32), sysconf(_SC_PAGESIZE));
    *samples = (bl_samples){.n_antennas = n_antennas, .capacity = n_bytes / sizeof(bl_cf32)};
    for (int a = 0; a < n_antennas; a++) {
        samples->antennas[a] = map_twice(n_bytes);
        if (!samples->antennas[a])
            return bl_fail_as(MEMORY, error, "cannot map the sample ring: %s", strerror(errno));
    }
    return true;
}

void bl_samples_touch(const bl_samples *samples)
{
    for (int a = 0; a < samples->n_antennas; a++)
        memset(samples->antennas[a], 0, samples->capacity * sizeof(bl_cf32));
}

void bl_samples_unmap(bl_samples *samples)
{
    for (int a = 0; a < samples->n_antennas; a++)
        if (samples->antennas[a])
            munmap(samples->antennas[a], 2 * samples->capacity * sizeof(bl_cf32));
    *samples = (bl_samples){0};
}
