#include "kernels/blas.h"

#include <dirent.h>
#include <limits.h>
#include <stdbool.h>

/* Weak, because the system's BLAS need not be OpenBLAS. */
/* NOLINTBEGIN(readability-redundant-declaration) */
int openblas_get_num_threads(void) __attribute__((weak));
void openblas_set_num_threads(int n_threads) __attribute__((weak));
int blas_thread_shutdown_(void) __attribute__((weak));
/* NOLINTEND(readability-redundant-declaration) */

/* INT_MAX if that cannot be found out. */
static int count_process_threads(void)
{
    DIR *tasks = opendir("/proc/self/task");
    if (!tasks)
        return INT_MAX;
    int count = 0;
    for (const struct dirent *entry; (entry = readdir(tasks));)
        count += entry->d_name[0] != '.';
    closedir(tasks);
    return count;
}

__attribute__((constructor)) void bl_blas_limit_threads(void)
{
    /* Setting the number again would restart a pool that has been ended. */
    if (!openblas_get_num_threads || !openblas_set_num_threads || openblas_get_num_threads() <= 1)
        return;
    /*
     * OpenBLAS's n threads are the caller and a pool of n - 1, which spins for a tenth of a second
     * after it starts. Any further thread belongs to a host that loads us late. It may have work
     * in the pool, which is then left to fall asleep by itself.
     */
    const bool is_alone = count_process_threads() <= openblas_get_num_threads();
    openblas_set_num_threads(1);
    if (is_alone && blas_thread_shutdown_)
        blas_thread_shutdown_();
}
