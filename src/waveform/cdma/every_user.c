#include "waveform/cdma/every_user.h"

#include "core/numeric.h"
#include "waveform/cdma/decoder.h"
#include "waveform/cdma/search.h"

typedef struct {
    void *finder;
    bool is_idle; /* no one has this code at present */
    bool has_job; /* it then stands still, at the window that gave the job */
    uint64_t position;
    bl_job job;
} user_search;

typedef struct {
    const bl_cdma_format *format;
    int n_users;
    user_search *users, *latest;
    void *joint; /* or NULL */
} finder;

static bl_rx_config config_of(const bl_rx_config *config, int user)
{
    bl_rx_config own = *config;
    own.user = user;
    return own;
}

static int n_users_of(const bl_rx_config *config)
{
    return BL_MAX(config->multiuser.n_users, 1);
}

static void *finder_create(bl_arena *arena, const void *format, const bl_rx_config *config)
{
    const int n_users = n_users_of(config);
    finder *x = BL_NEW(arena, finder, 1);
    user_search *users = BL_NEW(arena, user_search, n_users);
    if (arena->failed)
        return NULL;
    const bl_cdma_format *f = format;
    *x = (finder){f, n_users, users, users, f->joint ? f->joint->create(arena, f, config) : NULL};
    for (int k = 0; k < n_users && !arena->failed; k++) {
        const bl_rx_config own = config_of(config, k);
        users[k].finder = x->format->finder_create(arena, format, &own);
        if (x->joint && !arena->failed)
            f->joint->finder_share(users[k].finder, arena, x->joint);
    }
    return x;
}

static void finder_start(void *object, uint64_t index)
{
    const finder *x = object;
    if (x->joint)
        x->format->joint->start(x->joint, index);
    for (user_search *u = x->users; u < x->users + x->n_users; u++) {
        bl_cdma_search_start(u->finder, index);
        *u = (user_search){.finder = u->finder, .is_idle = u->is_idle, .position = index};
    }
}

static uint64_t finder_position(const void *object)
{
    const finder *x = object;
    uint64_t least = UINT64_MAX;
    for (int k = 0; k < x->n_users; k++)
        least = BL_MIN(least, x->users[k].position);
    return least;
}

static void finder_confirm(void *object)
{
    bl_cdma_search_confirm(((finder *)object)->latest->finder);
}

static bool find(void *object, const bl_samples *samples, uint64_t end, bl_job *job,
                 bl_rx_stats *stats)
{
    finder *x = object;
    const uint64_t n_window = (uint64_t)x->format->frame.window * x->format->n_symbol;
    uint64_t searched = UINT64_MAX;
    user_search *first = NULL;
    for (user_search *u = x->users; u < x->users + x->n_users; u++) {
        if (u->is_idle) {
            u->position = end;
            continue;
        }
        if (!u->has_job) {
            u->has_job = bl_cdma_find(u->finder, samples, end, &u->job, stats);
            u->position = bl_cdma_search_position(u->finder) - (u->has_job ? n_window : 0);
        }
        if (!u->has_job)
            searched = BL_MIN(searched, u->position);
        else if (!first || u->job.start < first->job.start)
            first = u;
    }
    /* A window can still give a frame that began one and a half windows before it. */
    if (!first || first->job.start + 3 * n_window / 2 > searched)
        return false;
    *job = first->job;
    first->has_job = false;
    x->latest = first;
    return true;
}

static void *decoder_create(bl_arena *arena, const void *format, const bl_rx_config *config)
{
    void **decoders = BL_NEW(arena, void *, n_users_of(config));
    for (int k = 0; k < n_users_of(config) && !arena->failed; k++) {
        const bl_rx_config own = config_of(config, k);
        decoders[k] = bl_cdma_decoder_create(arena, format, &own);
    }
    return decoders;
}

static void decoder_share(void *decoders, bl_arena *arena, void *object)
{
    const finder *x = object;
    const bl_cdma_format *f = x->format;
    for (int k = 0; x->joint && k < x->n_users; k++)
        bl_cdma_decoder_share(
            ((void **)decoders)[k],
            f->joint->receiver_create(arena, f, x->joint, k, f->frame.max_symbols));
}

static void set_idle(void *object, int user, bool is_idle)
{
    ((finder *)object)->users[user].is_idle = is_idle;
}

static bl_extent extent(const void *format)
{
    const bl_cdma_format *f = format;
    bl_extent e = bl_cdma_extent(f);
    e.n_ahead += f->joint ? f->joint->lookahead(f) : 0;
    e.n_longest += f->joint ? f->joint->lookahead(f) : 0;
    return e;
}

static void decode(void *decoders, const bl_samples *samples, const bl_job *job, bl_frame *frame,
                   uint8_t *data)
{
    bl_cdma_decode(((void **)decoders)[frame->packet.user], samples, job, frame, data);
}

static void describe(void *decoders, const bl_frame *frame, bl_frame_detail *detail)
{
    bl_cdma_describe(((void **)decoders)[frame->packet.user], frame, detail);
}

const bl_waveform bl_cdma_every_user = {
    .extent = extent,
    .decoder_share = decoder_share,
    .set_idle = set_idle,
    .finder_create = finder_create,
    .finder_start = finder_start,
    .finder_position = finder_position,
    .finder_confirm = finder_confirm,
    .find = find,
    .decoder_create = decoder_create,
    .decode = decode,
    .describe = describe,
};
