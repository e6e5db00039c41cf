/* One line at the bottom of a terminal, which is drawn again and again. */
#ifndef BEAMLOOP_TOOLS_MONITOR_STATUS_LINE_H
#define BEAMLOOP_TOOLS_MONITOR_STATUS_LINE_H

#include "common/cli.h"

/* Whether this command should have one. From then on, every message clears the line first. */
bool status_line_claim(const bl_options *options);

/* The device's samples that the run will take, or 0 if that is unknown. */
double status_line_length(const bl_options *options, const bl_radio *radio);

/* With a bar before the text, unless share_done is NaN. */
void status_line_draw(double share_done, const char *text);
void status_line_clear(void);

#endif
