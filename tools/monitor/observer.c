#include "monitor/observer.h"

static void begin(void *context, bl_output *events)
{
    monitor_begin(context, events);
}

static void see_frame(void *context, const bl_frame *frame)
{
    monitor_see_frame(context, frame);
}

static void stop(void *context)
{
    monitor_stop(context);
}

static void end(void *context, const bl_finding *findings, int n_findings)
{
    monitor_end(context, findings, n_findings);
}

bl_observer monitor_observer(monitor *m)
{
    return (bl_observer){begin, see_frame, stop, end, m};
}
