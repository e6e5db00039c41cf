/* User grouping by interference coefficient. grouping.h has the method and its source. */
#include "multiuser/grouping.h"

#include "core/numeric.h"

/*
 * Hu states no step. This one reproduces the source's example of eight users. A smaller one takes
 * longer, and may find groups that overlap less.
 */
static const double threshold_step = 0.1;

typedef struct {
    int n_users, *groups; /* -1 while a user is free */
    float overlaps[BL_MAX_GROUPED][BL_MAX_GROUPED], threshold;
    int n_partners[BL_MAX_GROUPED], n_free_partners[BL_MAX_GROUPED];
} table;

double bl_beam_overlap(const bl_geometry *g, double degrees, double other_degrees)
{
    double _Complex own[BL_MAX_ANTENNAS], other[BL_MAX_ANTENNAS], sum = 0;
    bl_geometry_steer(g, degrees, own);
    bl_geometry_steer(g, other_degrees, other);
    for (int i = 0; i < g->n_elements; i++)
        sum += conj(own[i]) * other[i];
    return cabs(sum);
}

static bool are_compatible(const table *t, int j, int k)
{
    return j != k && t->overlaps[j][k] <= t->threshold;
}

/* Of the free users that suit all of a group, the one with the fewest partners left; or -1. */
static int most_constrained_user(const table *t, const int *grouped, int n_grouped)
{
    int best = -1;
    for (int k = 0; k < t->n_users; k++) {
        bool fits = t->groups[k] < 0;
        for (int i = 0; fits && i < n_grouped; i++)
            fits = are_compatible(t, grouped[i], k);
        if (fits && (best < 0 || t->n_free_partners[k] < t->n_free_partners[best] ||
                     (t->n_free_partners[k] == t->n_free_partners[best] &&
                      t->n_partners[k] < t->n_partners[best])))
            best = k;
    }
    return best;
}

/* The smaller groups come first, and so go to the users who are hardest to place. */
static bool try_threshold(table *t, int n_groups)
{
    for (int j = 0; j < t->n_users; j++) {
        t->groups[j] = -1;
        t->n_partners[j] = 0;
        for (int k = 0; k < t->n_users; k++)
            t->n_partners[j] += are_compatible(t, j, k);
        t->n_free_partners[j] = t->n_partners[j];
    }
    for (int group = 0, n_left = t->n_users; group < n_groups; group++) {
        const int size = n_left / (n_groups - group);
        int grouped[BL_MAX_GROUPED];
        for (int i = 0; i < size; i++, n_left--) {
            if ((grouped[i] = most_constrained_user(t, grouped, i)) < 0)
                return false;
            t->groups[grouped[i]] = group;
            for (int k = 0; k < t->n_users; k++)
                t->n_free_partners[k] -= are_compatible(t, grouped[i], k);
        }
    }
    return true;
}

double bl_group_users(const bl_geometry *g, const double *degrees, int n_users, int n_groups,
                      int *groups)
{
    table t = {.n_users = n_users};
    t.groups = groups;
    for (int j = 0; j < n_users; j++)
        for (int k = 0; k < j; k++)
            t.overlaps[j][k] = t.overlaps[k][j] = (float)bl_beam_overlap(g, degrees[j], degrees[k]);
    for (int step = 1; !try_threshold(&t, BL_MIN(n_groups, n_users)); step++)
        t.threshold = (float)(step * threshold_step);
    return t.threshold;
}
