/* Plots that Chart.js has no type for: coloured cells, and bearings on a half disc. */
"use strict";

/** Five colours of van der Walt and Smith's viridis, whose lightness rises steadily. */
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const POLAR_FLOOR_DB = -60;

/** @param {number} share From 0 to 1. */
function heat(share) {
    const at = Math.max(0, Math.min(0.9999, share || 0)) * (VIRIDIS.length - 1), i = Math.floor(at);
    return VIRIDIS[i].map((low, c) => Math.round(low + (at - i) * (VIRIDIS[i + 1][c] - low)));
}

/** @param {string} colour @param {string} text */
function swatch(colour, text) {
    const box = Object.assign(element("span"), {className: "swatch"});
    box.style.background = colour;
    return element("span", box, text);
}

/** @type {WeakMap<object, Painter>} */
const painters = new WeakMap();

/** Axes, with whatever `paint` draws between them, and a key below.
 * @param {HTMLElement} card @param {Axes} axes @param {Painter} paint @param {(string | Node)[]} key */
function showPainted(card, axes, paint, key) {
    const canvas = canvasOf(card, `${axes.y} against ${axes.x}`);
    painters.set(canvas, paint);
    part(card, "key").replaceChildren(...key);
    const painter = {
        id: "painter",
        /** @param {any} chart */
        afterDatasetsDraw({ctx, scales, chartArea: {left, top, width, height}}) {
            ctx.save();
            ctx.beginPath();
            ctx.rect(left, top, width, height);
            ctx.clip();
            /** @type {Painter} */ (painters.get(canvas))(
                ctx, x => Math.round(scales.x.getPixelForValue(x)), y => Math.round(scales.y.getPixelForValue(y)));
            ctx.restore();
        },
    };
    const options = {animation: false, maintainAspectRatio: false, events: [],
                     scales: {x: scale(axes.x, axes.xScale), y: scale(axes.y, axes.yScale)}};
    const chart = Chart.getChart(canvas) || new Chart(canvas, {type: "scatter", options, plugins: [painter]});
    chart.options = options;
    chart.update();
}

/** Broadside is up. A track's ray is as long as its confidence, over the spatial spectrum.
 * @param {HTMLElement} card @param {Fields[]} tracks @param {Point[]} pattern */
function showPolar(card, tracks, pattern) {
    const canvas = canvasOf(card, `Bearings: ${bearingsText(tracks.map(track => track.degrees)) || "none"}`);
    const {clientWidth: width, clientHeight: height} = part(card, "plot");
    Object.assign(canvas, {width: width * devicePixelRatio, height: height * devicePixelRatio});
    canvas.style.cssText = "position: absolute; width: 100%; height: 100%";
    const ctx = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    const radius = Math.max(10, Math.min(width / 2 - 36, height - 44));
    ctx.scale(devicePixelRatio, devicePixelRatio);
    ctx.translate(width / 2, (height + radius) / 2 + 4);
    /** @param {number} degrees @param {number} length @returns {[number, number]} */
    const at = (degrees, length) =>
        [length * Math.sin(degrees * Math.PI / 180), -length * Math.cos(degrees * Math.PI / 180)];
    /** @param {number} degrees @param {number} length */
    const ray = (degrees, length) => {
        ctx.beginPath();
        ctx.moveTo(0, 0);
        ctx.lineTo(...at(degrees, length));
        ctx.stroke();
    };

    Object.assign(ctx, {font: "12px sans-serif", textAlign: "center", textBaseline: "middle",
                        strokeStyle: themed("--grid"), fillStyle: themed("--faint")});
    for (const share of [0.25, 0.5, 0.75, 1]) {
        ctx.beginPath();
        ctx.arc(0, 0, share * radius, Math.PI, 0);
        ctx.stroke();
        ctx.fillText(String(share), share * radius, 12);
    }
    for (let degrees = -90; degrees <= 90; degrees += 30) {
        ray(degrees, radius);
        ctx.fillText(fixed(degrees, 0, "°"), ...at(degrees, radius + 18));
    }
    ctx.beginPath();
    ctx.moveTo(0, 0);
    pattern.forEach(({x, y}) => ctx.lineTo(...at(x, radius * Math.max(0, 1 - y / POLAR_FLOOR_DB))));
    ctx.globalAlpha = 0.25;
    ctx.fill();
    Object.assign(ctx, {globalAlpha: 1, lineWidth: 3});
    for (const {track, degrees, confidence} of tracks) {
        const length = radius * (known(confidence) ? confidence : 1);
        ctx.strokeStyle = ctx.fillStyle = colourOf(track);
        ray(degrees, length);
        ctx.beginPath();
        ctx.arc(...at(degrees, length), 6, 0, 2 * Math.PI);
        ctx.fill();
    }
    setText(part(card, "note"), "A ray's length is its confidence." +
            (pattern.length ? ` Grey is the spatial spectrum, over ${-POLAR_FLOOR_DB} dB.` : ""));
}
