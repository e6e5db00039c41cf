/*
 * Who shares a time code with whom, and how far their beams overlap: |d(theta_j)^H d(theta_k)| for
 * the steering vectors d, the interference coefficient of B. Hu (2006). A trial draws the bearings.
 */
#include "core/error.h"
#include "sweep/models/mobiles.h"

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    if (!p->array.geometry.n_elements)
        return bl_fail_as(STATE, error, "measure = sharing needs an array");
    if (p->listener > p->n_other_users)
        return bl_fail(error, "listener %d is not among the %d users, who count from 0",
                       p->listener, 1 + p->n_other_users);
    return bl_mobiles_init(state, arena, p, error);
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    bl_mobiles *m = state;
    const bl_point *p = m->point;
    (void)error;
    bl_mobiles_draw(m, random);
    for (int k = 0; k < m->n_users; k++) {
        int users[BL_MAX_COPIES];
        const int count = bl_mobiles_sharers(m, k, users);
        for (int i = 1; i < count; i++) {
            const double overlap =
                bl_beam_overlap(&p->array.geometry, m->degrees[k], m->degrees[users[i]]);
            bl_ratio_add(&tally->sharing[BL_SHARING_MEAN_OVERLAP], overlap, 1);
            if (k == p->listener)
                bl_ratio_add(&tally->sharing[BL_SHARING_OVERLAP], overlap, 1);
        }
        /* A mean of users' numbers would say nothing. */
        if (k == p->listener && count == 2 && p->users_deg.count)
            bl_ratio_add(&tally->sharing[BL_SHARING_PARTNER], users[1], 1);
    }
    bl_ratio_add(&tally->sharing[BL_SHARING_THRESHOLD], m->threshold, 1);
    return true;
}

const bl_measure_kind bl_sharing_measure = {.knowledge = "true bearings",
                                            .takes = BL_TAKES_USERS | BL_TAKES_SHARERS |
                                                     BL_TAKES_GROUPING | BL_TAKES_LISTENER,
                                            .models_ds_cdma = true,
                                            .batch_trials = BL_USUAL_BATCH,
                                            .state_bytes = sizeof(bl_mobiles),
                                            .init = init,
                                            .run = run};
