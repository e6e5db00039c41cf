#include "waveform/waveform.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/random.h"

struct bl_tx {
    bl_arena arena;
    bl_profile profile;
    const bl_waveform *waveform;
    const void *format;
    void *modulator;
};

bl_tx *bl_tx_create(const bl_profile *profile, bl_error *error)
{
    bl_tx *tx = bl_profile_check(profile, error) ? bl_arena_object(sizeof *tx, error) : NULL;
    if (!tx)
        return NULL;
    tx->profile = *profile;
    tx->waveform = bl_waveform_of(profile);
    tx->format = tx->waveform->format_create(&tx->arena, profile);
    if (!tx->arena.failed)
        tx->modulator = tx->waveform->modulator_create(&tx->arena, tx->format);
    if (bl_arena_check(&tx->arena, error))
        return tx;
    bl_tx_destroy(tx);
    return NULL;
}

void bl_tx_destroy(bl_tx *tx)
{
    if (tx)
        bl_arena_free(&tx->arena);
}

size_t bl_tx_max_packet_bytes(const bl_tx *tx)
{
    return tx->waveform->max_packet_bytes(tx->format);
}

static bool check_packet(const bl_tx *tx, const bl_packet *packet, bl_error *error)
{
    const char *name = bl_profile_name(&tx->profile);
    const bool empty_transfer =
        packet->last && packet->sequence == 0 && tx->profile.waveform != BL_WAVEFORM_WIFI;
    if (!bl_profile_has_mcs(&tx->profile, packet->mcs))
        return bl_fail(error, "the %s profile has no MCS %s", name,
                       bl_mcs_name(packet->mcs) ? bl_mcs_name(packet->mcs) : "of that number");
    if (packet->n_bytes > bl_tx_max_packet_bytes(tx) || (!packet->n_bytes && !empty_transfer))
        return bl_fail(error, "a packet of the %s profile holds 1 to %zu bytes, not %zu", name,
                       bl_tx_max_packet_bytes(tx), packet->n_bytes);
    return packet->data || !packet->n_bytes || bl_fail(error, "the packet has no data");
}

/* Only a payload that undoes the scrambler gets here. It is turned down, never clipped. */
static void keep_within_full_scale(bl_cf32 *frame, size_t n_samples)
{
    const float limit = 0.98f;
    int n_over = 0;
    for (size_t i = 0; i < n_samples; i++)
        n_over += bl_power(frame[i]) > limit;
    if (!n_over)
        return;
    float peak = 0;
    for (size_t i = 0; i < n_samples; i++)
        peak = BL_MAX(peak, bl_power(frame[i]));
    for (size_t i = 0; i < n_samples; i++)
        frame[i] *= sqrtf(limit / peak);
}

const bl_cf32 *bl_tx_frame(bl_tx *tx, const bl_packet *packet, size_t *n_samples, bl_error *error)
{
    if (!check_packet(tx, packet, error))
        return NULL;
    bl_cf32 *frame = tx->waveform->modulate(tx->modulator, packet, n_samples);
    keep_within_full_scale(frame, *n_samples);
    return frame;
}

void bl_test_pattern(uint32_t sequence, uint8_t *data, size_t n_bytes)
{
    bl_random random = bl_random_stream(0, sequence);
    bl_random_bytes(&random, data, n_bytes);
}
