/* Events never wait for their reader, and what is dropped is counted where it was. */
#include "support/testing.h"

#include "core/spool.h"
#include "core/thread.h"
#include "output/events.h"

#include <stdio.h>
#include <unistd.h>

enum { N_EVENTS = 20000 };

typedef struct {
    FILE *file;
    long n_accounted, n_marked;
    bool in_order, has_summary;
} reader;

static void *read_events(void *argument)
{
    reader *r = argument;
    for (char line[1024]; fgets(line, sizeof line, r->file);) {
        json_t *event = json_loads(line, 0, NULL);
        const json_t *count = json_object_get(event, "count"),
                     *index = json_object_get(event, "index");
        r->in_order &=
            event && !r->has_summary && (!index || json_integer_value(index) == r->n_accounted);
        r->n_accounted += count ? json_integer_value(count) : index != NULL;
        r->n_marked += json_integer_value(count);
        r->has_summary = strstr(line, "summary");
        json_decref(event);
    }
    return NULL;
}

/* Returns how many were dropped. The pipe is read from the start, or only after the last event. */
static long pass_events(bool may_drop)
{
    int ends[2];
    char path[32], padding[400] = "";
    const atomic_bool dropping = may_drop;
    bl_output output;
    pthread_t thread;
    assert_false(pipe(ends));
    snprintf(path, sizeof path, "/dev/fd/%d", ends[1]);
    assert_true(bl_output_open(&output, path, NULL) && bl_spool_start(&output, &dropping, NULL));
    close(ends[1]);
    reader r = {.file = fdopen(ends[0], "r"), .in_order = true};
    assert_true(may_drop || bl_thread_start(&thread, "reader", read_events, &r, NULL));
    memset(padding, 'x', sizeof padding - 1);
    for (int i = 0; i < N_EVENTS; i++)
        bl_event_write(&output, "frame", json_pack("{s:i, s:s}", "index", i, "padding", padding));
    assert_true(!may_drop || bl_thread_start(&thread, "reader", read_events, &r, NULL));
    const long n_dropped = (long)bl_spool_n_dropped(output.spool);
    bl_event_write(&output, "summary", json_object());
    assert_true(bl_output_close(&output, NULL));
    pthread_join(thread, NULL);
    fclose(r.file);
    assert_true(r.in_order && r.has_summary);
    assert_int_equal(r.n_accounted, N_EVENTS);
    assert_int_equal(r.n_marked, n_dropped);
    return n_dropped;
}

TEST(unread_events_are_dropped_and_counted)
{
    assert_in_range(pass_events(true), N_EVENTS / 2, N_EVENTS - 3000);
}

TEST(none_is_dropped_while_the_clock_waits)
{
    assert_int_equal(pass_events(false), 0);
}

RUN_TESTS(CASE(unread_events_are_dropped_and_counted), CASE(none_is_dropped_while_the_clock_waits))
