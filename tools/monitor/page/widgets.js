/* Numbers as text, tables and plots. Data reaches the page only as text nodes or on a canvas. */
"use strict";

const DASHES = [[], [7, 4], [2, 3], [10, 3, 2, 3], [14, 5]];
const MARKS = ["circle", "triangle", "rect", "rectRot", "crossRot", "star", "cross"];

/** @param {string} id */
const byId = id => /** @type {HTMLElement} */ (document.getElementById(id));

/** NaN stands for whatever is missing.
 * @param {unknown} value */
const number = value => typeof value === "number" ? value : NaN;

/** @param {unknown} value */
const known = value => Number.isFinite(value);

/** @param {unknown} value @returns {any[]} */
const list = value => Array.isArray(value) ? value : [];

/** @param {unknown} value @returns {Fields[]} */
const records = value => list(value).filter(item => item && typeof item === "object");

/** @param {unknown} value */
const words = value => typeof value === "string" ? value : "";

/** @param {number[]} values */
const sum = values => values.reduce((a, b) => a + b, 0);

/** Of those that are known.
 * @param {unknown[]} values */
function mean(values) {
    const numbers = values.filter(known).map(number);
    return sum(numbers) / numbers.length;
}

/** Empty if the value is missing.
 * @param {unknown} value @param {number} digits */
function fixed(value, digits, unit = "") {
    if (!known(value))
        return "";
    return number(value).toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−") + unit;
}

/** As in 2.45 GHz.
 * @param {unknown} value @param {string} unit */
function scaled(value, unit, digits = 3) {
    if (!known(value))
        return "";
    const rounded = Number(number(value).toPrecision(digits));
    const step = Math.max(0, Math.min(4, Math.floor(Math.log10(Math.abs(rounded)) / 3)));
    const figure = String(Number((rounded / 1000 ** step).toPrecision(digits))).replace("-", "−");
    return `${figure} ${["", "k", "M", "G", "T"][step]}${unit}`;
}

/** @param {string} tag @param {(string | Node)[]} children */
function element(tag, ...children) {
    const made = document.createElement(tag);
    made.append(...children);
    return made;
}

/** Leaves equal text alone, so that a screen reader does not repeat it.
 * @param {HTMLElement} target @param {string} text */
function setText(target, text) {
    if (target.textContent !== text)
        target.textContent = text;
}

/** The child of this class, made on first use.
 * @param {Element} parent @param {string} name */
function part(parent, name) {
    const found = parent.querySelector(`.${name}`) || parent.appendChild(element("div"));
    found.className = name;
    return /** @type {HTMLElement} */ (found);
}

/** Leaves out empty columns, and hides the card if there are no rows.
 * @param {HTMLElement} card @param {string[]} heads @param {(string | Node)[][]} rows */
function showTable(card, heads, rows) {
    card.hidden = !rows.length;
    const used = heads.map((_, column) => rows.some(row => row[column]));
    /** @param {string} tag @param {(string | Node)[]} cells */
    const line = (tag, cells) =>
        element("tr", ...cells.filter((_, column) => used[column]).map(cell => element(tag, cell)));
    part(card.querySelector("details") || card, "table")
        .replaceChildren(element("table", line("th", heads), ...rows.map(row => line("td", row))));
}

/** @param {string} name */
const themed = name => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

/** A Chart.js plugin that draws each point's interval, or its upper bound. */
const intervalBars = {
    id: "intervals",
    /** @param {any} chart @param {{index: number}} drawn */
    afterDatasetDraw({ctx, data, scales, chartArea}, {index}) {
        /** @param {number} y */
        const pixel = y => scales.y.getPixelForValue(Math.max(scales.y.min, Math.min(scales.y.max, y)));
        ctx.save();
        ctx.strokeStyle = data.datasets[index].borderColor;
        ctx.lineWidth = 1;
        ctx.beginPath();
        for (const {x, y, low, high, bound} of data.datasets[index].data) {
            if (bound) {
                // Side by side, since curves often share a bound.
                const at = scales.x.getPixelForValue(x) + 4 * (index - (data.datasets.length - 1) / 2);
                ctx.moveTo(at - 4, pixel(high));
                ctx.lineTo(at + 4, pixel(high));
                ctx.lineTo(at, pixel(high) + 7);
                ctx.closePath();
            }
            if (known(y) && known(low) && known(high)) {
                ctx.moveTo(scales.x.getPixelForValue(x), Math.min(pixel(low), chartArea.bottom));
                ctx.lineTo(scales.x.getPixelForValue(x), pixel(high));
            }
        }
        ctx.stroke();
        ctx.restore();
    },
};

/** The colour of a track or a user, which is the same in every panel.
 * @param {number} index */
function colourOf(index) {
    const colours = themed("--series").split(/\s+/);
    return colours[index % colours.length] || themed("--ink");
}

/** @param {HTMLElement} card @param {string} label @returns {HTMLCanvasElement} */
function canvasOf(card, label) {
    const box = part(card, "plot"), canvas = box.firstElementChild || box.appendChild(element("canvas"));
    canvas.setAttribute("role", "img");
    canvas.setAttribute("aria-label", label);
    return /** @type {HTMLCanvasElement} */ (canvas);
}

/** Each series differs in dash or mark as well as in colour.
 * @param {Series} series @param {number} place */
function dataset({label, points, marks, look}, place) {
    const index = look === undefined ? place : look;
    const colour = colourOf(index);
    const radius = points.length > 100 ? 1.5 : 3.5;
    return {
        label, data: points, showLine: marks !== "only", marked: Boolean(marks),
        borderColor: colour, backgroundColor: marks ? colour : "transparent",
        borderWidth: marks === "only" ? 0 : 1.8,
        borderDash: marks === "only" ? [] : DASHES[index % DASHES.length],
        pointStyle: marks ? MARKS[index % MARKS.length] : "circle",
        pointBackgroundColor: colour, pointHitRadius: 6,
        pointRadius: marks || points.length < 20 ? radius : 0,
    };
}

/** Chart.js's own legend shows either dashes or marks, and ours has both.
 * @param {any} chart */
function legendOf(chart) {
    return records(chart.data.datasets).map((set, datasetIndex) => ({
        text: set.label, datasetIndex, hidden: !chart.isDatasetVisible(datasetIndex), fontColor: themed("--ink"),
        strokeStyle: set.borderColor, fillStyle: set.borderColor, lineWidth: 2,
        lineDash: set.marked ? [] : set.borderDash, pointStyle: set.marked ? set.pointStyle : "line",
    }));
}

/** The ends of an axis that just holds these values.
 * @param {unknown[]} values */
function extent(values) {
    const numbers = values.filter(known).map(number), min = Math.min(...numbers), max = Math.max(...numbers);
    return min < max ? {min, max} : {};
}

/** @param {string} text @param {Fields} [changes] */
function scale(text, changes = {}) {
    const color = themed("--faint");
    return {
        type: "linear", title: {display: true, text, color, padding: 0}, grid: {color: themed("--grid")},
        afterBuildTicks: (/** @type {{ticks: {value: number}[], min: number, max: number}} */ axis) => {
            axis.ticks = axis.ticks.filter(({value}) => value >= axis.min && value <= axis.max);
        },
        ...changes, ticks: {color, maxRotation: 0, maxTicksLimit: 8, includeBounds: false, ...changes.ticks},
    };
}

/** Hides the card if there is nothing to draw.
 * @param {HTMLElement} card @param {Axes} axes @param {Series[]} allSeries */
function showPlot(card, axes, allSeries, note = "") {
    const series = allSeries.filter(({points}) => points.some(point => known(point.y) || point.bound));
    card.hidden = !series.length;
    if (card.hidden)
        return;
    const canvas = canvasOf(card, `${axes.y} against ${axes.x}: ${series.map(s => s.label).join("; ")}`);
    if (axes.square)
        part(card, "plot").style.cssText = "width: 240px; margin: auto";
    setText(part(card, "note"), note);

    const chart = Chart.getChart(canvas) ||
        new Chart(canvas, {type: "scatter", options: {animation: false, maintainAspectRatio: false},
                           plugins: [intervalBars]});
    // Chart.js remembers by object which series the reader has hidden.
    // A series keeps its look when those before it are empty.
    chart.data.datasets = series.map(
        (one, i) => Object.assign(chart.data.datasets[i] || {}, dataset(one, allSeries.indexOf(one))));
    chart.options = {
        animation: false, maintainAspectRatio: false, spanGaps: axes.maxGap || false,
        scales: {x: scale(axes.x, axes.xScale), y: scale(axes.y, axes.yScale)},
        plugins: {legend: {
            display: axes.legend === undefined ? allSeries.length > 1 : axes.legend,
            labels: {usePointStyle: true, pointStyleWidth: series.some(one => one.marks) ? undefined : 26,
                     boxHeight: 8, padding: 8, generateLabels: legendOf},
        }},
    };
    chart.update();
}
