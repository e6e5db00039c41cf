/* A sweep's curves, from its `point` events. */
"use strict";

const MAX_CURVES = 24;
/** @type {Fields} */
const COLUMN_TITLES = {per: "Packet error rate", ber: "Bit error rate", sinr_db: "SINR (dB)",
                       ideal_sinr_db: "Ideal SINR (dB)", gap_db: "Gap to the ideal SINR (dB)",
                       trial_gap_db: "Mean of the trials' gaps (dB)", cfo_found: "Offset found / true offset",
                       cfo_mse: "Offset's MSE (subcarriers²)", settling_symbols: "Settling time (symbols)",
                       mean_rank: "Mean rank", typical_sinr_db: "Typical SINR (dB)",
                       gain_error_db: "Error of the gains (dB)", tap_error_db: "Error of the taps (dB)",
                       training_mse: "Training MSE", diverged: "Share of trials that diverged"};
const LOGARITHMIC = ["per", "ber", "cfo_mse"];

/** @param {Fields[]} points @param {string[]} keys */
const distinct = (points, ...keys) => [...new Set(points.map(p => keys.map(key => words(p.at[key])).join(" ")))];

/** Numbers are as the scenario has them, which may be 2.5k.
 * @param {string} text */
function stepValue(text) {
    const power = "kMG".indexOf(text.slice(-1)) + 1;
    return text ? Number(power ? text.slice(0, -1) : text) * 1000 ** power : NaN;
}

/** The first key that changes runs along x, with those that change together with it. The others make the curves.
 * @param {Fields[]} points @param {string[]} allKeys @param {Fields} titles */
function layOut(points, allKeys, titles) {
    const keys = allKeys.slice(Math.max(0, allKeys.findIndex(key => distinct(points, key).length > 1)));
    const count = distinct(points, keys[0]).length;
    const xKeys = keys.filter((key, i) => !i || (count > 1 && distinct(points, key).length === count &&
                                                 distinct(points, keys[0], key).length === count));
    const steps = distinct(points, ...xKeys), numeric = steps.every(step => known(stepValue(step)));
    /** @type {Map<string, Fields[]>} */
    const curves = new Map();
    for (const point of points) {
        const label = keys.filter(key => !xKeys.includes(key)).map(key => `${key} ${words(point.at[key])}`).join(", ");
        const [step] = distinct([point], ...xKeys), curve = curves.get(label) || [];
        curve.push({...point, x: numeric ? stepValue(step) : steps.indexOf(step)});
        curves.set(label, curve);
    }
    const named = {
        min: -0.5, max: steps.length - 0.5,
        afterBuildTicks: (/** @type {Fields} */ axis) => { axis.ticks = steps.map((_, value) => ({value})); },
        ticks: {maxTicksLimit: 20, maxRotation: 45, callback: (/** @type {number} */ i) => steps[i]},
    };
    const {min, max} = extent(steps.map(stepValue));
    return {x: xKeys.map(key => words(titles[key]) || key).join(", "),
            xScale: numeric ? {suggestedMin: min, suggestedMax: max} : named,
            numeric, curves: [...curves]};
}

/** A row of bounds would be a bar across the curves, so only those next to the curve's line stay.
 * @param {Point[]} points @param {boolean} joined */
function markBounds(points, joined) {
    if (!joined || points.every(point => point.bound))
        return points;
    return points.map((point, i) => ({
        ...point, bound: point.bound && [points[i - 1], points[i + 1]].some(next => next && !next.bound)}));
}

/** @param {string} column @param {ReturnType<layOut>} layout @param {HTMLElement} card */
function showColumn(column, {x, xScale, numeric, curves}, card) {
    const log = LOGARITHMIC.includes(column);
    const [low, high] = ["low", "high"].map(end => column.replace(/(_db)?$/, `_${end}$1`));
    const drawn = curves.slice(0, MAX_CURVES), points = drawn.flatMap(([, curve]) => curve);
    /** Without errors, all that is known is the top of the interval.
     * @param {Fields} point */
    const isBound = point => log && point[column] === 0 && point[high] > 0;
    const powers = points.map(point => Math.log10(point[isBound(point) ? high : column])).filter(known);
    const min = 10 ** Math.ceil(Math.min(...powers) - 1), max = 10 ** Math.ceil(Math.max(...powers));
    const decades = {type: "logarithmic", min, max, ticks: {
        autoSkip: false,
        callback: (/** @type {number} */ y) => y.toExponential(0).startsWith("1") ? y.toExponential(0) : null}};
    const hidesZeros = log && powers.length > 0, marks = numeric ? "too" : "only";
    const yScale = hidesZeros ? decades : log ? {min: 0} : {grace: "5%"};
    showPlot(card, {x, xScale, y: COLUMN_TITLES[column] || column, yScale},
        drawn.map(([label, curve]) => ({label: label || column, marks, points: markBounds(curve.map(point => ({
            x: point.x, y: hidesZeros && !point[column] ? NaN : number(point[column]),
            low: point[low], high: point[high], bound: isBound(point)})).sort((a, b) => a.x - b.x), numeric)})),
        [points.some(point => known(point[low])) && "Bars are 95% intervals.",
         points.some(isBound) && "▽ No errors: the rate is below this bound, here and at the points left out.",
         hidesZeros && points.some(point => point[column] === 0 && !isBound(point)) &&
             "Points without errors are only in the table.",
         curves.length > MAX_CURVES && `The first ${MAX_CURVES} of ${curves.length} curves.`,
        ].filter(Boolean).join(" "));
}

/** @param {Fields} start @param {Fields[]} points */
function showSweep(start, points) {
    const main = byId("sweep");
    /** @param {number} index @param {string} className @param {Node} head */
    const card = (index, className, head) => /** @type {HTMLElement} */ (
        main.children[index] || main.appendChild(Object.assign(element("section", head), {className})));
    main.hidden = false;
    setText(byId("settings"),
            `sweep · ${points.length} of ${fixed(start.points, 0)} points · seed ${fixed(start.seed, 0)}`);
    if (!points.length)
        return;
    const keys = Object.keys(points[0].at), layout = layOut(points, keys, start.titles || {});
    const columns = Object.keys(points[0]).filter(key => key !== "point" && points.some(point => known(point[key])));
    const plotted = columns.filter(column => !/^(trials|errors)$|_(low|high)(_db)?$/.test(column));
    plotted.forEach((column, i) =>
        showColumn(column, layout, card(i, "half", element("h2", COLUMN_TITLES[column] || column))));
    showTable(card(plotted.length, "full", element("h2", "Points")), [...keys, ...columns, "knowledge"],
              points.map(point => [...keys.map(key => words(point.at[key])),
                                   ...columns.map(column => known(point[column]) ? String(point[column]) : ""),
                                   words(point.knowledge)]));
}
