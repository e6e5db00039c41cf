/* The choice of the FFT window and its taper. window.h has the cost that it minimises. */
#include "sync/window.h"

#include "core/numeric.h"
#include "kernels/kernels.h"

static int fold_length(const bl_window_planner *p, int choice)
{
    return p->n_prefix * choice / (BL_N_FOLDS - 1);
}

static int max_excess(const bl_window_planner *p)
{
    return 2 * (p->max_delay + p->n_prefix) + 2;
}

void bl_window_planner_init(bl_window_planner *p, bl_arena *arena, int n_fft, int n_prefix,
                            int max_delay)
{
    *p = (bl_window_planner){.n_fft = n_fft, .n_prefix = n_prefix, .max_delay = max_delay};
    for (int choice = 0; choice < BL_N_FOLDS; choice++) {
        float *spill = p->spill[choice] = BL_NEW(arena, float, max_excess(p) + 1);
        for (int i = 0; spill && i < max_excess(p); i++)
            spill[i + 1] = spill[i] + powf(bl_edge(i, fold_length(p, choice)), 2);
    }
}

typedef struct {
    const float *power; /* by delay */
    const int *delays;
    int count;
} path_list;

static float spilled(const bl_window_planner *p, int choice, const path_list *paths, int begin)
{
    const int end = begin + fold_length(p, choice);
    float sum = 0;
    for (const int *delay = paths->delays; delay < paths->delays + paths->count; delay++) {
        const int early = *delay - p->n_prefix - begin, late = end - *delay;
        sum += paths->power[*delay] * p->spill[choice][BL_MAX(BL_MAX(early, late), 0)];
    }
    return sum;
}

bl_window bl_window_plan(const bl_window_planner *p, const float *delay_profile, float interference)
{
    const float *power = delay_profile + p->max_delay;
    int delays[BL_MAX_ROW];
    path_list paths = {power, delays, 0};
    float total = 0, moment = 0;
    for (int delay = -p->max_delay; delay <= p->max_delay; delay++) {
        if (power[delay] > 0 && isfinite(power[delay])) {
            delays[paths.count++] = delay;
            total += power[delay];
            moment += power[delay] * (float)delay;
        }
    }
    const int centroid = isnormal(total) && isfinite(moment) ? (int)lroundf(moment / total) : 0;

    /* Costs are in units of 2 / n_fft of the signal's power. */
    bl_window best = {-p->n_prefix, p->n_prefix};
    float best_cost = INFINITY;
    for (int choice = 0; choice < BL_N_FOLDS; choice++) {
        const int n_fold = fold_length(p, choice), middle = centroid - (p->n_prefix + n_fold) / 2;
        const float leakage = interference / (float)(1 + n_fold);
        if (!(leakage < best_cost))
            continue;
        /* The spill is convex, so going downhill from the middle finds the nearest of the best. */
        bl_window window = {middle, n_fold};
        float least = spilled(p, choice, &paths, middle);
        for (int step = 1; step >= -1 && window.begin == middle; step -= 2) {
            for (int i = 1; i <= p->n_prefix; i++) {
                const float next = spilled(p, choice, &paths, middle + i * step);
                if (!(next < least))
                    break;
                least = next;
                window.begin = middle + i * step;
            }
        }
        const float cost = leakage + (paths.count ? least / total : 0);
        if (cost < best_cost) {
            best_cost = cost;
            best = window;
        }
    }
    return best;
}
