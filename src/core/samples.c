#include "core/samples.h"

#include "core/error.h"
#include "core/numeric.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* The third mapping is one page, for an antenna that does not begin at a page's edge. */
static char *map_twice(size_t n_bytes, size_t n_page)
{
    const int fd = memfd_create("beamloop-ring", MFD_CLOEXEC);
    if (fd < 0)
        return NULL;
    char *base = MAP_FAILED;
    if (ftruncate(fd, (off_t)n_bytes) == 0)
        base = mmap(NULL, 2 * n_bytes + n_page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int copy = 0; copy < 3 && base != MAP_FAILED; copy++) {
        if (mmap(base + copy * n_bytes, copy < 2 ? n_bytes : n_page, PROT_READ | PROT_WRITE,
                 MAP_SHARED | MAP_FIXED, fd, 0) == MAP_FAILED) {
            munmap(base, 2 * n_bytes + n_page);
            base = MAP_FAILED;
        }
    }
    close(fd);
    return base == MAP_FAILED ? NULL : base;
}

/* Antennas at the same place in their pages would compete for one set of the cache. */
static size_t stagger_bytes(int antenna)
{
    return (size_t)antenna * 13 * 64 % 4096;
}

bool bl_samples_map(bl_samples *samples, int n_antennas, size_t min_capacity, bl_error *error)
{
    const size_t n_bytes = bl_round_up(min_capacity * sizeof(bl_cf32), sysconf(_SC_PAGESIZE));
    *samples = (bl_samples){.n_antennas = n_antennas, .capacity = n_bytes / sizeof(bl_cf32)};
    for (int a = 0; a < n_antennas; a++) {
        char *map = map_twice(n_bytes, sysconf(_SC_PAGESIZE));
        if (!map)
            return bl_fail_as(MEMORY, error, "cannot map the sample ring: %s", strerror(errno));
        samples->antennas[a] = (bl_cf32 *)(map + stagger_bytes(a));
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
            munmap((char *)samples->antennas[a] - stagger_bytes(a),
                   2 * samples->capacity * sizeof(bl_cf32) + sysconf(_SC_PAGESIZE));
    *samples = (bl_samples){0};
}

bool bl_growing_ring_map(bl_growing_ring *ring, int n_antennas, size_t n_usual, size_t n_most,
                         bl_error *error)
{
    return bl_samples_map(&ring->samples, n_antennas, BL_MIN(n_usual, n_most), error) &&
           (n_most <= n_usual || bl_samples_map(&ring->spare, n_antennas, n_most, error));
}

void bl_growing_ring_unmap(bl_growing_ring *ring)
{
    bl_samples_unmap(&ring->samples);
    bl_samples_unmap(&ring->spare);
}

void bl_growing_ring_hold(bl_growing_ring *ring, size_t n_samples, uint64_t end)
{
    const bl_samples small = ring->samples;
    if (n_samples <= small.capacity || ring->spare.capacity <= small.capacity)
        return;
    const size_t n = BL_MIN(end, small.capacity);
    for (int a = 0; a < small.n_antennas; a++)
        memcpy(bl_samples_at(&ring->spare, a, end - n), bl_samples_at(&small, a, end - n),
               n * sizeof(bl_cf32));
    ring->samples = ring->spare;
    ring->spare = small;
}
