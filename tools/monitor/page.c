#include "monitor/page.h"

/* The Makefile's CHART_JS. */
#ifndef BL_CHART_JS
#define BL_CHART_JS "/usr/share/javascript/chart.js/chart.min.js"
#endif

#define TEXT(text) ".ascii \"" text "\"\n"
#define INCLUDE(path) ".incbin \"" path "\"\n"

/* clang-format off */
__asm__(".pushsection .rodata\n"
        "page_start:\n"
        INCLUDE("tools/monitor/page/page.html")
        TEXT("<style>")
        INCLUDE("tools/monitor/page/page.css")
        TEXT("</style><script id=report type=application/json>")
        "page_slot:\n"
        TEXT("</script><script>")
        INCLUDE(BL_CHART_JS)
        TEXT("</script><script>")
        INCLUDE("tools/monitor/page/widgets.js")
        INCLUDE("tools/monitor/page/pictures.js")
        INCLUDE("tools/monitor/page/signal.js")
        INCLUDE("tools/monitor/page/history.js")
        INCLUDE("tools/monitor/page/link.js")
        INCLUDE("tools/monitor/page/sweep.js")
        INCLUDE("tools/monitor/page/report.js")
        INCLUDE("tools/monitor/page/live.js")
        INCLUDE("tools/monitor/page/main.js")
        TEXT("</script>")
        ".byte 0\n"
        ".popsection");
/* clang-format on */

extern const char page_start[] __attribute__((visibility("hidden")));
extern const char page_slot[] __attribute__((visibility("hidden")));

const char *page_html(void)
{
    return page_start;
}

const char *page_data_slot(void)
{
    return page_slot;
}
