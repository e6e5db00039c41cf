/* The page that shows a link: HTML, style, script and Chart.js in one piece. See
 * tools/monitor/page/. */
#ifndef BEAMLOOP_TOOLS_MONITOR_PAGE_H
#define BEAMLOOP_TOOLS_MONITOR_PAGE_H

/* The live page, which polls status.json. The string is static. */
const char *page_html(void);

/* The place in page_html() where a report's JSON goes. With JSON there, the page does not poll. */
const char *page_data_slot(void);

#endif
