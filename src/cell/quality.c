#include "cell/quality.h"

#include "mac/rate_control.h"

/* The constants here are empirical, from runs of the cells in examples/scenarios. */

/* The steps' ratio aims at losing 1 packet in 200 on one block, and 1 in 7 on 32. */
static const bl_outer_loop outer_loop = {
    .max_margin_db = 10.5, .loss_step_db = 1, .success_step_db = 0.005};
static const double idle_margin_db = 1.5; /* speed is then worth nothing */
static const double silent_db = 0;        /* below this, the mobile probably missed its grant */
static const double silent_step_db = 1;   /* assumed lost to a fade in each such frame */
static const double unknown_db = 3, memory_s = 1;
/* Fast fading and a radio's own noise cap the SINR, so more power may not bring all it promises. */
static const double max_rise_db = 4;
enum { N_AVERAGED = 7 };

void bl_quality_init(bl_quality *q)
{
    *q = (bl_quality){.mean_db = NAN};
}

void bl_quality_lower(bl_quality *q, int block, double step_db)
{
    q->mean_db -= step_db;
    q->blocks[block].sinr_db -= (float)step_db;
}

static void grow_older(bl_quality *q, const bl_layout *l, double fall_db)
{
    const int n_kept = (int)(memory_s / bl_layout_frame_s(l));
    q->mean_db -= fall_db;
    for (int b = 0; b < l->n_blocks; b++) {
        q->blocks[b].sinr_db -= (float)fall_db;
        if (q->blocks[b].n_averaged && ++q->blocks[b].age_frames > n_kept)
            q->blocks[b].n_averaged = 0;
    }
}

void bl_quality_take(bl_quality *q, const bl_layout *l, const bl_packet_quality *packets,
                     int n_packets, double block_power_db)
{
    double sinr_db = 0;
    bool any_ok = false;
    for (int i = 0; i < n_packets; i++) {
        sinr_db += packets[i].sinr_db / n_packets;
        any_ok |= packets[i].ok;
    }
    const bool is_heard = isfinite(sinr_db) && (any_ok || sinr_db > silent_db);
    grow_older(q, l, is_heard ? 0 : silent_step_db);
    if (!is_heard)
        return;
    /* One fade takes many of a frame's packets, and only those are sent again. */
    bl_outer_loop loop = outer_loop;
    loop.loss_step_db /= n_packets;
    for (const bl_packet_quality *p = packets; p < packets + n_packets; p++) {
        const int n_before = q->blocks[p->block].n_averaged, n = BL_MIN(n_before + 1, N_AVERAGED);
        const double before_db = n_before ? q->blocks[p->block].sinr_db : 0;
        const double change_db = p->sinr_db - block_power_db - before_db;
        /* The MCS of an unknown block was a guess, which says nothing of the margin. */
        if (n_before)
            q->margin_db = bl_outer_loop_step(&loop, q->margin_db, p->ok);
        q->blocks[p->block].sinr_db = (float)(before_db + change_db / n);
        q->blocks[p->block].n_averaged = (uint16_t)n;
        q->blocks[p->block].age_frames = 0;
    }
    const double mean_db = sinr_db - block_power_db;
    q->mean_db = isnan(q->mean_db) ? mean_db : q->mean_db + (mean_db - q->mean_db) / N_AVERAGED;
    q->last_sinr_db = sinr_db;
}

double bl_quality_of_block(const bl_quality *q, int block)
{
    return q->blocks[block].n_averaged ? q->blocks[block].sinr_db : q->mean_db - unknown_db;
}

double bl_quality_offset_db(const bl_quality *q, double block_power_db, bool has_backlog)
{
    return fmin(block_power_db, q->last_sinr_db + max_rise_db - q->mean_db) - q->margin_db -
           (has_backlog ? 0 : idle_margin_db);
}
