/* What a monitor watches. */
#ifndef BEAMLOOP_TOOLS_MONITOR_SUBJECT_H
#define BEAMLOOP_TOOLS_MONITOR_SUBJECT_H

#include "common/cli.h"

/* What these point to must last until monitor_end. */
typedef struct {
    const bl_options *options;
    const char *command;
    bl_radio *radio;
    const bl_profile *profile; /* these four may be NULL */
    const bl_array *array;
    bl_rx *rx;
    const bl_rx_config *rx_config;
    bool judges_levels_only; /* although it has an rx */
} monitor_subject;

#endif
