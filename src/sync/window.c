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

bl_window bl_window_plan(const bl_window_planner *p, const float *delay_profile, float interference)
{
    const float *power = delay_profile + p->max_delay;
    int delays[BL_MAX_ROW], n_paths = 0;
    float total = 0, moment = 0;
    for (int delay = -p->max_delay; delay <= p->max_delay; delay++) {
        if (power[delay] > 0 && isfinite(power[delay])) {
            delays[n_paths++] = delay;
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
        const float *spill = p->spill[choice], leakage = interference / (float)(1 + n_fold);
        /* Outwards from the middle, so that a tie leaves equal room on both sides. */
        for (int step = 0; step <= 2 * p->n_prefix && leakage < best_cost; step++) {
            const int begin = middle + (step % 2 ? (step + 1) / 2 : -step / 2);
            float spilled = 0;
            for (int i = 0; i < n_paths; i++) {
                const int early = delays[i] - p->n_prefix - begin;
                const int late = begin + n_fold - delays[i];
                spilled += power[delays[i]] * spill[BL_MAX(BL_MAX(early, late), 0)];
            }
            const float cost = leakage + (n_paths ? spilled / total : 0);
            if (cost < best_cost) {
                best_cost = cost;
                best = (bl_window){begin, n_fold};
            }
        }
    }
    return best;
}
