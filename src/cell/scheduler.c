#include "cell/scheduler.h"

#include "core/numeric.h"

/* The constants here are empirical, from runs of the cells in examples/scenarios. */
enum { MAX_MISSED_PROBES = 4 };     /* a newcomer that misses more was a false alarm, or has gone */
enum { MAX_UNHEARD = 2 };           /* frames, after which its backlog no longer counts */
static const double sharing_db = 6; /* what a newcomer on the block is assumed to cost, at first */
static const double poll_s = 0.16;  /* the longest that an idle member goes without a block */
static const double advance_gain = 0.3; /* of the timing advance loop, for each sounding */
/* Limited, so that one false first path cannot throw a mobile out of the prefix. */
static const double max_advance_step_samples = 1;
/* The silence after which a block is taken back: 25 default frames from a member, 7 after an offer.
 */
static const double patience_s = 0.5, offer_patience_s = 0.15;

bl_slot *bl_scheduler_take(bl_scheduler *s, int index, uint64_t first_frame)
{
    const bl_layout *l = s->layout;
    s->slots[index] = (bl_slot){.taken = true,
                                .since = first_frame,
                                .last_heard = first_frame,
                                .grant = {.kind = BL_GRANT_OFFER,
                                          .block = index % l->n_blocks,
                                          .layer = index / l->n_blocks}};
    bl_quality_init(&s->slots[index].quality);
    return &s->slots[index];
}

int bl_scheduler_offer(bl_scheduler *s, uint16_t token, const bl_ranging_hit *hit,
                       uint64_t first_frame)
{
    const bl_layout *l = s->layout;
    int index = 0;
    while (index < s->max_members && s->slots[index].taken)
        index++;
    if (index == s->max_members)
        return -1;
    for (int other = index % l->n_blocks; other < l->n_slots; other += l->n_blocks)
        bl_quality_lower(&s->slots[other].quality, index % l->n_blocks, sharing_db);
    bl_slot *slot = bl_scheduler_take(s, index, first_frame);
    slot->grant.kind = BL_GRANT_PROBE;
    slot->grant.address = token;
    slot->grant.advance_samples = slot->probes[slot->n_probes++] = hit->delay_samples;
    slot->grant.shift_subcarriers = -hit->cfo_subcarriers;
    return index;
}

void bl_scheduler_take_packets(const bl_scheduler *s, bl_slot *slot, const bl_grant *used,
                               const bl_packet_quality *packets, int n_packets,
                               double cfo_subcarriers)
{
    bl_grant *grant = &slot->grant;
    bl_quality_take(&slot->quality, s->layout, packets, n_packets,
                    bl_grant_total_power_db(used, n_packets) - bl_to_db(n_packets));
    slot->n_unheard = isnan(cfo_subcarriers) ? slot->n_unheard + 1 : 0;
    if (slot->n_unheard > MAX_UNHEARD)
        slot->backlog_bytes = 0;
    if (!slot->n_unheard) {
        slot->n_averaged =
            s->layout->profile.dense_pilots ? BL_MIN(slot->n_averaged + 1, BL_FADING_FRAMES) : 2;
        grant->shift_subcarriers +=
            (used->shift_subcarriers - cfo_subcarriers - grant->shift_subcarriers) /
            slot->n_averaged;
    }
    if (!isnan(slot->quality.mean_db))
        grant->power_db = BL_CLAMP(s->layout->profile.cell.target_sinr_db - slot->quality.mean_db,
                                   -BL_MAX_BACKOFF_DB, 0);
}

/* In a crowded slot, one measurement can be several samples out. A median of five seldom is. */
static void take_probe(bl_slot *slot, double advance_samples)
{
    int i = slot->n_probes++;
    for (; i > 0 && slot->probes[i - 1] > advance_samples; i--)
        slot->probes[i] = slot->probes[i - 1];
    slot->probes[i] = advance_samples;
    if (slot->n_probes < BL_PROBES)
        return;
    slot->grant.advance_samples = slot->probes[BL_PROBES / 2];
    slot->grant.kind = BL_GRANT_OFFER;
}

void bl_scheduler_take_sounding(const bl_scheduler *s, bl_slot *slot, uint64_t frame,
                                const bl_grant *used, const bl_ranging_hit *hit)
{
    const double needed = used->advance_samples + hit->delay_samples;
    if (slot->grant.kind == BL_GRANT_PROBE) {
        slot->last_heard = frame + s->layout->n_ahead + s->layout->grant_delay;
        slot->n_missed += !hit->found;
        if (hit->found)
            take_probe(slot, needed);
    } else if (hit->found) {
        slot->grant.advance_samples +=
            BL_CLAMP(advance_gain * (needed - slot->grant.advance_samples),
                     -max_advance_step_samples, max_advance_step_samples);
    }
}

bool bl_scheduler_has_expired(const bl_scheduler *s, const bl_slot *slot, uint64_t frame)
{
    if (slot->grant.kind == BL_GRANT_PROBE)
        return slot->n_missed > MAX_MISSED_PROBES;
    const double limit_s = slot->grant.kind == BL_GRANT_OFFER ? offer_patience_s : patience_s;
    return frame > slot->last_heard &&
           (double)(frame - slot->last_heard) * s->layout->n_frame > limit_s * s->layout->rate_hz;
}

/* Gives the places from `n_taken` to `n_places` to grants of one kind, in turn. */
static int share_sounders(bl_scheduler *s, bl_grant *grants, bl_grant_kind kind, int n_taken,
                          int n_places)
{
    int *next = &s->next_sounder[kind == BL_GRANT_PROBE];
    for (int i = 0, first = *next; i < s->layout->n_slots && n_taken < n_places; i++) {
        const int index = (first + i) % s->layout->n_slots;
        if (s->slots[index].taken && grants[index].kind == kind) {
            grants[index].sounder = n_taken++;
            *next = index + 1;
        }
    }
    return n_taken;
}

static bl_claim claim_of(const bl_layout *l, const bl_slot *slot, const bl_grant *grant)
{
    if (!slot->taken || grant->kind == BL_GRANT_PROBE)
        return (bl_claim){0};
    return (bl_claim){.grant = grant,
                      .quality = &slot->quality,
                      .backlog_bytes = slot->backlog_bytes,
                      .is_due = grant->kind == BL_GRANT_OFFER || grant->sounder >= 0 ||
                                slot->owes_answer || slot->n_unheard ||
                                (slot->n_unasked + 1) * bl_layout_frame_s(l) >= poll_s};
}

void bl_scheduler_plan(bl_scheduler *s, bl_base_plan *plan)
{
    const bl_layout *l = s->layout;
    bl_grant *grants = plan->grants;
    for (int i = 0; i < s->layout->n_slots; i++) {
        plan->granted[i] = s->slots[i].taken;
        grants[i] = s->slots[i].grant;
        grants[i].sounder = -1;
        bl_grant_round(s->layout, &grants[i]);
    }
    /* Newcomers come first, but members always keep one place. */
    const int n_taken = share_sounders(s, grants, BL_GRANT_PROBE, 0, BL_SOUNDERS - 1);
    share_sounders(s, grants, BL_GRANT_MEMBER, n_taken, BL_SOUNDERS);

    bl_claim claims[BL_MAX_SLOTS];
    for (int i = 0; i < l->n_slots; i++) {
        claims[i] = claim_of(l, &s->slots[i], &grants[i]);
        s->slots[i].n_unasked += s->slots[i].taken;
    }
    bl_allocate(l, claims, s->n_plans++, plan->map);
    for (int i = 0; i < l->n_slots; i++)
        if (plan->map[i].owner != BL_NOBODY)
            s->slots[plan->map[i].owner].n_unasked = 0;
}
