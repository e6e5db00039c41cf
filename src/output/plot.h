/* Curves with error bars, as SVG. */
#ifndef BEAMLOOP_OUTPUT_PLOT_H
#define BEAMLOOP_OUTPUT_PLOT_H

#include "core/files.h"

/* NaN breaks a curve. So does 0 on a logarithmic axis, where `high` is drawn as an upper bound. */
typedef struct {
    double x, y, low, high;
} bl_chart_point;

typedef struct {
    const char *x_label, *y_label;
    bool logarithmic;
    int n_curves, n_points;
    const bl_chart_point *points;  /* [curve][point] */
    const char *const *names;      /* of the curves */
    const char *const *categories; /* names that take the place of x, or NULL */
} bl_chart;

/* The charts stand one under another, beside the first one's legend. */
void bl_plot_svg(bl_output *output, const char *title, const char *subtitle, const bl_chart *charts,
                 int n_charts);

#endif
