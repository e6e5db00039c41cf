#include "core/spool.h"

#include "core/arena.h"
#include "core/thread.h"

#include <string.h>

/* Each of the two buffers holds over a second of a full cell's events. */
enum { BUFFER_BYTES = 2 << 20, VITAL_BYTES = 256 << 10 };

struct bl_spool {
    bl_arena arena;
    bl_output *output;
    const atomic_bool *may_drop;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    char *filling, *emptying;
    size_t n_filled;
    uint64_t n_dropped, n_told;
    bool ending;
};

static void *write_out(void *argument)
{
    bl_spool *s = argument;
    for (;;) {
        pthread_mutex_lock(&s->lock);
        while (!s->n_filled && !s->ending)
            pthread_cond_wait(&s->changed, &s->lock);
        char *text = s->filling;
        const size_t n_bytes = s->n_filled;
        s->filling = s->emptying;
        s->emptying = text;
        s->n_filled = 0;
        pthread_cond_broadcast(&s->changed);
        pthread_mutex_unlock(&s->lock);
        if (!n_bytes)
            return NULL;
        /* A pipe takes PIPE_BUF bytes whole or not at all, so a kill cuts no short line in two. */
        for (size_t done = 0, n = 0; done < n_bytes; done += n) {
            const char *end =
                n_bytes - done > PIPE_BUF ? memrchr(text + done, '\n', PIPE_BUF) : NULL;
            end = end                         ? end
                  : n_bytes - done > PIPE_BUF ? memchr(text + done, '\n', n_bytes - done)
                                              : text + n_bytes - 1;
            n = (size_t)(end - text) + 1 - done;
            bl_output_write(s->output, text + done, n);
            bl_output_flush(s->output, NULL);
        }
    }
}

/* Waits until all is written. */
static void finish(bl_spool *s)
{
    pthread_mutex_lock(&s->lock);
    s->ending = true;
    pthread_cond_broadcast(&s->changed);
    pthread_mutex_unlock(&s->lock);
    pthread_join(s->thread, NULL);
    s->output->spool = NULL;
    bl_arena_free(&s->arena);
}

bool bl_spool_start(bl_output *output, const atomic_bool *may_drop, bl_error *error)
{
    bl_spool *s = bl_arena_object(sizeof *s, error);
    if (!s)
        return false;
    bl_output_start(output);
    s->output = output;
    output->finish_spool = finish;
    s->may_drop = may_drop;
    s->filling = BL_NEW(&s->arena, char, BUFFER_BYTES);
    s->emptying = BL_NEW(&s->arena, char, BUFFER_BYTES);
    pthread_mutex_init(&s->lock, NULL);
    pthread_cond_init(&s->changed, NULL);
    if (bl_arena_check(&s->arena, error) &&
        bl_thread_start(&s->thread, "events", write_out, s, error))
        output->spool = s;
    else
        bl_arena_free(&s->arena);
    return output->spool != NULL;
}

bool bl_spool_put(bl_spool *s, const char *line, bool vital)
{
    const size_t n_bytes = strlen(line) + 1, room = BUFFER_BYTES - (vital ? 0 : VITAL_BYTES);
    pthread_mutex_lock(&s->lock);
    while (s->n_filled && s->n_filled + n_bytes > room && (vital || !*s->may_drop))
        pthread_cond_wait(&s->changed, &s->lock);
    /* A gap lasts until it has been told, so that its marker stands in the right place. */
    const bool fits = s->n_filled + n_bytes <= room && (vital || s->n_told == s->n_dropped);
    if (fits) {
        memcpy(s->filling + s->n_filled, line, n_bytes - 1);
        s->n_filled += n_bytes;
        s->filling[s->n_filled - 1] = '\n';
        pthread_cond_broadcast(&s->changed);
    }
    s->n_dropped += !fits;
    pthread_mutex_unlock(&s->lock);
    return fits;
}

uint64_t bl_spool_n_dropped(bl_spool *s)
{
    pthread_mutex_lock(&s->lock);
    const uint64_t n_dropped = s->n_dropped;
    pthread_mutex_unlock(&s->lock);
    return n_dropped;
}

uint64_t bl_spool_take_gap(bl_spool *s, bool now)
{
    pthread_mutex_lock(&s->lock);
    const uint64_t n_new = now || s->n_filled < BUFFER_BYTES / 2 ? s->n_dropped - s->n_told : 0;
    s->n_told += n_new;
    pthread_mutex_unlock(&s->lock);
    return n_new;
}
