/* The monitor as the observer of a run of the library's. */
#ifndef BEAMLOOP_TOOLS_MONITOR_OBSERVER_H
#define BEAMLOOP_TOOLS_MONITOR_OBSERVER_H

#include "api/reception.h"
#include "monitor/monitor.h"

bl_observer monitor_observer(monitor *monitor);

#endif
