#include "output/plot.h"

#include "core/numeric.h"

#include <jansson.h>
#include <string.h>

enum { LEFT = 70, WIDTH = 600, TOP = 72, HEIGHT = 240, PITCH = 304, LINE = 18, LETTER = 7 };

/* Okabe and Ito's colours, which colour-blind readers can tell apart. */
static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                      "#e69f00", "#56b4e9", "#000000"};
static const char *const dashes[] = {"none", "6 3", "2 3"};

typedef struct {
    double low, high, step;
} range;

static void put_text(bl_output *out, double x, double y, const char *attributes, const char *text)
{
    json_t *checked = json_string(text); /* NULL unless it is UTF-8 */
    bl_output_printf(out, "<text x='%.1f' y='%.1f' %s>", x, y, attributes);
    for (const unsigned char *c = (const unsigned char *)text; *c; c++) {
        if (strchr("<>&", *c))
            bl_output_printf(out, "&#%d;", *c);
        else
            bl_output_printf(out, "%c", *c < ' ' || (*c > 126 && !checked) ? '?' : *c);
    }
    bl_output_printf(out, "</text>\n");
    json_decref(checked);
}

static void widen(range *r, double value)
{
    if (fabs(value) < 1e100)
        *r = (range){fmin(r->low, value), fmax(r->high, value), 0};
}

/* Out to whole steps of 1, 2 or 5 times a power of ten. */
static range round_range(range r, double min_step)
{
    if (r.low > r.high)
        r = (range){-1, 0, 0};
    if (r.high - r.low <= 1e-9 * fabs(r.high))
        r = (range){r.low - 0.5 - 1e-6 * fabs(r.low), r.high + (min_step > 0 ? 0 : 0.5), 0};
    const double rough = (r.high - r.low) / 8, power = pow(10, floor(log10(rough)));
    const double step = fmax(power * (rough > 5 * power   ? 10
                                      : rough > 2 * power ? 5
                                                          : 2),
                             min_step);
    return (range){floor(r.low / step + 1e-9) * step, ceil(r.high / step - 1e-9) * step, step};
}

static double height_of(const bl_chart *c, double y)
{
    return c->logarithmic ? log10(y) : y;
}

static double across(range x, double value)
{
    return LEFT + WIDTH * (value - x.low) / (x.high - x.low);
}

static double down(range y, double value)
{
    return HEIGHT * (y.high - BL_CLAMP(value, y.low, y.high)) / (y.high - y.low);
}

static void put_axes(bl_output *out, const bl_chart *c, range x, range y)
{
    char label[32];
    for (int i = 0; i <= lround((y.high - y.low) / y.step); i++) {
        const double value = y.low + i * y.step;
        snprintf(label, sizeof label, "%g", c->logarithmic ? pow(10, value) : value);
        bl_output_printf(out, "<path d='M%d %.1fh%d' stroke='#ddd'/>\n", LEFT, down(y, value),
                         WIDTH);
        put_text(out, LEFT - 6, down(y, value) + 4, "text-anchor='end'", label);
    }
    const int n_ticks = c->categories ? c->n_points : (int)lround((x.high - x.low) / x.step) + 1;
    for (int i = 0; i < n_ticks; i++) {
        const double value = c->categories ? i : x.low + i * x.step;
        snprintf(label, sizeof label, "%g", value);
        bl_output_printf(out, "<path d='M%.1f 0v%d' stroke='#ddd'/>\n", across(x, value), HEIGHT);
        put_text(out, across(x, value), HEIGHT + 16, "text-anchor='middle'",
                 c->categories ? c->categories[i] : label);
    }
    bl_output_printf(out, "<rect x='%d' width='%d' height='%d' fill='none' stroke='#444'/>\n", LEFT,
                     WIDTH, HEIGHT);
    put_text(out, LEFT + WIDTH / 2.0, HEIGHT + 36, "text-anchor='middle'", c->x_label);
    put_text(out, -HEIGHT / 2.0, 16, "text-anchor='middle' transform='rotate(-90)'", c->y_label);
}

static void start_line(bl_output *out, int curve)
{
    bl_output_printf(
        out, "<path fill='none' stroke-width='1.5' stroke='%s' stroke-dasharray='%s' d='",
        colours[curve % BL_COUNT(colours)], dashes[curve / BL_COUNT(colours) % BL_COUNT(dashes)]);
}

static bool is_bound(const bl_chart *c, const bl_chart_point *p)
{
    return c->logarithmic && p->y == 0 && p->high > 0;
}

/* A row of bounds would be a bar across the curves, so only those next to the curve's line are
 * shown. */
static bool shows_bound(const bl_chart *c, int curve, int index)
{
    const bl_chart_point *points = c->points + curve * c->n_points, *p = points + index;
    bool has_line = false;
    for (int i = 0; i < c->n_points; i++)
        has_line |= !c->categories && !is_bound(c, &points[i]);
    return is_bound(c, p) && (!has_line || (index > 0 && !is_bound(c, p - 1)) ||
                              (index + 1 < c->n_points && !is_bound(c, p + 1)));
}

/* A hollow triangle that hangs from the bound. */
static void put_bound(bl_output *out, double x, double y, const char *colour)
{
    bl_output_printf(out,
                     "<path class='bound' d='M%.1f %.1fh4l-4 7l-4 -7z' fill='#fff' stroke='%s'/>\n",
                     x, y, colour);
}

/* Curves that share a bound stand side by side there, so that none hides another. */
static double bound_shift(const bl_chart *c, int curve, int index)
{
    const double high = c->points[curve * c->n_points + index].high;
    int n_before = 0, n_equal = 0;
    for (int other = 0; other < c->n_curves; other++) {
        const bl_chart_point *p = &c->points[other * c->n_points + index];
        const bool is_equal = shows_bound(c, other, index) && p->high == high;
        n_equal += is_equal;
        n_before += is_equal && other < curve;
    }
    return (n_before - (n_equal - 1) / 2.0) * fmin(8, 0.6 * WIDTH / c->n_points / n_equal);
}

static void put_curve(bl_output *out, const bl_chart *c, int curve, range x, range y)
{
    const bl_chart_point *points = c->points + curve * c->n_points;
    const char *colour = colours[curve % BL_COUNT(colours)];
    start_line(out, curve);
    for (int i = 0, joined = 0; i < c->n_points && !c->categories; i++) {
        const double height = height_of(c, points[i].y);
        if (isfinite(height))
            bl_output_printf(out, "%c%.1f %.1f", joined ? 'L' : 'M', across(x, points[i].x),
                             down(y, height));
        joined = isfinite(height);
    }
    bl_output_printf(out, "'/>\n");
    for (int i = 0; i < c->n_points; i++) {
        const bl_chart_point *p = &points[i];
        const double at =
            across(x, c->categories ? i + 0.5 * (curve + 0.5) / c->n_curves - 0.25 : p->x);
        if (shows_bound(c, curve, i))
            put_bound(out, at + (c->categories ? 0 : bound_shift(c, curve, i)),
                      down(y, height_of(c, p->high)), colour);
        if (!isfinite(height_of(c, p->y)))
            continue;
        if (!isnan(p->low) && !isnan(p->high))
            bl_output_printf(out, "<path d='M%.1f %.1fV%.1fm-3 0h6' stroke='%s' opacity='.5'/>\n",
                             at, down(y, height_of(c, p->low)), down(y, height_of(c, p->high)),
                             colour);
        bl_output_printf(out, "<circle cx='%.1f' cy='%.1f' r='2.5' fill='%s'/>\n", at,
                         down(y, height_of(c, p->y)), colour);
    }
}

static void put_chart(bl_output *out, const bl_chart *c, int top)
{
    range x = {INFINITY, -INFINITY, 0}, y = x;
    bool has_bound = false, has_gap = false;
    for (const bl_chart_point *p = c->points; p < c->points + c->n_curves * c->n_points; p++) {
        has_bound |= is_bound(c, p);
        has_gap |= c->logarithmic && p->y == 0 && !is_bound(c, p);
        widen(&x, p->x);
        widen(&y, height_of(c, p->y));
        widen(&y, height_of(c, p->high));
        widen(&y, c->logarithmic ? NAN : p->low);
    }
    x = c->categories ? (range){-0.5, c->n_points - 0.5, 1} : round_range(x, 0);
    y = round_range(y, c->logarithmic ? 1 : 0);
    bl_output_printf(out, "<g transform='translate(0 %d)'>\n", top);
    put_axes(out, c, x, y);
    if (has_bound)
        put_bound(out, LEFT + 4, -12, "#555");
    if (has_bound || has_gap)
        put_text(out, LEFT + 14 * has_bound, -5, "fill='#555' font-size='11'",
                 has_bound
                     ? "No errors: the rate is below this bound, here and at the points left out."
                     : "Points without errors are left out.");
    for (int curve = 0; curve < c->n_curves; curve++)
        put_curve(out, c, curve, x, y);
    bl_output_printf(out, "</g>\n");
}

void bl_plot_svg(bl_output *out, const char *title, const char *subtitle, const bl_chart *charts,
                 int n_charts)
{
    int longest = 0;
    for (int curve = 0; curve < charts->n_curves; curve++)
        longest = BL_MAX(longest, (int)strlen(charts->names[curve]));
    bl_output_printf(out,
                     "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' "
                     "font-family='sans-serif' font-size='12'>\n"
                     "<rect width='100%%' height='100%%' fill='#fff'/>\n",
                     LEFT + WIDTH + 60 + LETTER * longest,
                     TOP + BL_MAX(n_charts * PITCH, charts->n_curves * LINE));
    put_text(out, LEFT, 24, "font-size='16'", title);
    put_text(out, LEFT, 44, "fill='#555'", subtitle);
    for (int i = 0; i < n_charts; i++)
        put_chart(out, &charts[i], TOP + i * PITCH);
    for (int curve = 0; curve < charts->n_curves && longest; curve++) {
        start_line(out, curve);
        bl_output_printf(out, "M%d %dh24'/>\n", LEFT + WIDTH + 16, TOP + 8 + curve * LINE);
        put_text(out, LEFT + WIDTH + 46, TOP + 12 + curve * LINE, "", charts->names[curve]);
    }
    bl_output_printf(out, "</svg>\n");
}
