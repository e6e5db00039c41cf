#include "pipeline/sighting.h"

#include "core/numeric.h"

/* 802.11n repeats the long training field up to here, where it can pass for another preamble. */
enum { HT_TRAINING_END = 960 };

uint64_t bl_samples_apart(uint64_t a, uint64_t b)
{
    return BL_MAX(a, b) - BL_MIN(a, b);
}

bool bl_have_one_header(const bl_packet *a, const bl_packet *b)
{
    return a->n_bytes == b->n_bytes && a->mcs == b->mcs && a->user == b->user &&
           a->sequence == b->sequence;
}

bool bl_have_one_payload(const bl_sighting *seen, const bl_sighting *now)
{
    return seen->ok && now->ok && bl_have_one_header(&seen->packet, &now->packet) &&
           seen->checksum == now->checksum;
}

bool bl_is_in_training(const bl_sighting *seen, uint64_t start)
{
    return seen->mode.ht && start > seen->start + BL_START_TOLERANCE &&
           start < seen->start + HT_TRAINING_END;
}

bool bl_is_seen_again(const bl_sighting *seen, const bl_sighting *now)
{
    const uint64_t apart = bl_samples_apart(seen->start, now->start);
    if (!now->ok && !now->mode.ht && bl_is_in_training(seen, now->start))
        return true;
    /* Which of an aggregate's subframes are good may differ from view to view. */
    if (seen->mode.aggregated && now->mode.aggregated)
        return seen->n_samples == now->n_samples && apart + BL_START_TOLERANCE < now->n_samples;
    if (!seen->n_samples || !bl_have_one_header(&seen->packet, &now->packet))
        return false;
    return now->ok ? bl_have_one_payload(seen, now) &&
                         apart + BL_START_TOLERANCE < BL_MIN(seen->n_samples, now->n_samples)
                   : apart < BL_START_TOLERANCE;
}
