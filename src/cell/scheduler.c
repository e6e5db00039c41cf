#include "cell/scheduler.h"

#include "core/numeric.h"

/* The SINR at which each MCS loses about one short packet in a thousand. */
static const double needed_db[BL_CELL_MCS_COUNT] = {2, 5, 8, 11.5, 15, 19, 20.5, 26.5};

static const double min_margin_db = 1.5, max_margin_db = 12, loss_step_db = 1,
                    success_step_db = 0.005;
static const double silent_db = 0;  /* below this, the mobile probably missed its grant */
static const double sharing_db = 6; /* what a newcomer on the block is assumed to cost, at first */
static const double patience_s = 0.5, offer_patience_s = 0.15;

int bl_scheduler_offer(bl_scheduler *s, uint16_t token, const bl_ranging_hit *hit,
                       uint64_t first_frame)
{
    const bl_layout *l = s->layout;
    int index = 0;
    while (index < l->n_slots && s->slots[index].taken)
        index++;
    if (index == l->n_slots)
        return -1;
    for (int other = index % l->n_blocks; other < l->n_slots; other += l->n_blocks)
        s->slots[other].quality_db -= sharing_db;
    s->slots[index] = (bl_slot){.taken = true,
                                .since = first_frame,
                                .last_heard = first_frame,
                                .grant = {.kind = BL_GRANT_OFFER,
                                          .address = token,
                                          .block = index % l->n_blocks,
                                          .layer = index / l->n_blocks,
                                          .mcs = l->lowest_mcs,
                                          .advance_samples = hit->delay_samples,
                                          .shift_subcarriers = -hit->cfo_subcarriers},
                                .quality_db = NAN,
                                .margin_db = min_margin_db};
    return index;
}

void bl_scheduler_hear_packet(const bl_scheduler *s, bl_slot *slot, const bl_grant *used,
                              const bl_uplink_result *result)
{
    if (!result->ok && !(result->sinr_db > silent_db)) {
        /* Or it has faded: then the next frames should be easy to hear. */
        slot->quality_db -= 1;
    } else {
        const double quality_db = result->sinr_db - used->power_db;
        slot->quality_db = isnan(slot->quality_db)
                               ? quality_db
                               : slot->quality_db + 0.15 * (quality_db - slot->quality_db);
        slot->margin_db = BL_CLAMP(slot->margin_db + (result->ok ? -success_step_db : loss_step_db),
                                   min_margin_db, max_margin_db);
    }
    bl_grant *grant = &slot->grant;
    if (result->ok)
        grant->shift_subcarriers +=
            0.5 * (used->shift_subcarriers - result->cfo_subcarriers - grant->shift_subcarriers);
    if (isnan(slot->quality_db))
        return;
    grant->power_db =
        BL_CLAMP(s->layout->profile.cell.target_sinr_db - slot->quality_db, -BL_MAX_BACKOFF_DB, 0);
    grant->mcs = BL_MCS_256QAM_3_4;
    while (grant->mcs > s->layout->lowest_mcs &&
           needed_db[grant->mcs] + slot->margin_db > slot->quality_db + grant->power_db)
        grant->mcs--;
}

void bl_scheduler_hear_sounding(bl_slot *slot, const bl_grant *used, const bl_ranging_hit *hit)
{
    /* Limited, so that one false first path cannot throw a mobile out of the prefix. */
    const double error = used->advance_samples + hit->delay_samples - slot->grant.advance_samples;
    if (hit->found)
        slot->grant.advance_samples += BL_CLAMP(0.5 * error, -1, 1);
}

bool bl_scheduler_has_expired(const bl_scheduler *s, const bl_slot *slot, uint64_t frame)
{
    const double limit_s = slot->grant.kind == BL_GRANT_OFFER ? offer_patience_s : patience_s;
    return frame > slot->last_heard &&
           (double)(frame - slot->last_heard) * s->layout->n_frame > limit_s * s->layout->rate_hz;
}

void bl_scheduler_grant(bl_scheduler *s, bl_grant grants[BL_MAX_SLOTS])
{
    const int n_slots = s->layout->n_slots, first = s->next_sounder;
    for (int i = 0, n_sounders = 0; i < n_slots; i++) {
        const int index = (first + i) % n_slots;
        if (!s->slots[index].taken)
            continue;
        bl_grant *grant = &grants[index];
        *grant = s->slots[index].grant;
        bl_grant_round(s->layout, grant);
        const bool sounds = grant->kind == BL_GRANT_MEMBER && n_sounders < BL_SOUNDERS;
        grant->sounder = sounds ? n_sounders++ : -1;
        if (sounds)
            s->next_sounder = index + 1;
    }
}
