#include "core/ring.h"

#include "core/error.h"
#include "core/numeric.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

void bl_ring_init(bl_ring *ring, bl_arena *arena, size_t n_slots, size_t slot_bytes)
{
    atomic_init(&ring->n_pushed, 0);
    atomic_init(&ring->n_popped, 0);
    ring->n_slots = n_slots;
    ring->slot_bytes = bl_round_up(slot_bytes, 64);
    ring->slots = bl_arena_alloc(arena, n_slots, ring->slot_bytes);
}

static void *slot(const bl_ring *ring, uint64_t count)
{
    return ring->slots + count % ring->n_slots * ring->slot_bytes;
}

void *bl_ring_claim(bl_ring *ring)
{
    const uint64_t n_pushed = atomic_load(&ring->n_pushed);
    return n_pushed - atomic_load(&ring->n_popped) < ring->n_slots ? slot(ring, n_pushed) : NULL;
}

void bl_ring_push(bl_ring *ring)
{
    atomic_fetch_add(&ring->n_pushed, 1);
}

void *bl_ring_peek(bl_ring *ring)
{
    const uint64_t n_popped = atomic_load(&ring->n_popped);
    return n_popped != atomic_load(&ring->n_pushed) ? slot(ring, n_popped) : NULL;
}

void bl_ring_pop(bl_ring *ring)
{
    atomic_fetch_add(&ring->n_popped, 1);
}

size_t bl_ring_fill(bl_ring *ring)
{
    const uint64_t n_popped = atomic_load(&ring->n_popped);
    return (size_t)(atomic_load(&ring->n_pushed) - n_popped);
}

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
            return bl_fail(error, "cannot map the sample ring: %s", strerror(errno));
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

enum { QUIET, RUNG, SLEEPING };

void bl_wakeup_init(bl_wakeup *wakeup)
{
    atomic_init(&wakeup->state, QUIET);
    sem_init(&wakeup->semaphore, 0, 0);
}

void bl_wakeup_signal(bl_wakeup *wakeup)
{
    if (atomic_exchange(&wakeup->state, RUNG) == SLEEPING)
        sem_post(&wakeup->semaphore);
}

void bl_wakeup_wait(bl_wakeup *wakeup)
{
    int expected = QUIET;
    if (atomic_compare_exchange_strong(&wakeup->state, &expected, SLEEPING))
        while (sem_wait(&wakeup->semaphore) != 0 && errno == EINTR)
            continue;
    atomic_exchange(&wakeup->state, QUIET);
}
