/* The panels that show the signal as it is now: spectrum, constellation, channel and directions. */
"use strict";

const WATERFALL_ROWS = 240, MIN_WATERFALL_SPAN_DB = 20;

/** @param {unknown} values @param {(index: number, count: number) => number} place */
const along = (values, place) => list(values).map((y, i, all) => ({x: place(i, all.length), y: number(y)}));

/** The spectrum and the waterfall share this, and their margins, so that they line up.
 * @param {Fields} status */
function frequencyAxes(status) {
    const span = status.rate_hz / 1e6 || 1;
    return {
        span, x: status.rate_hz ? "MHz from the centre" : "Share of the sample rate",
        xScale: {min: -span / 2, max: span / 2, ticks: {align: "inner"}},
        margin: {afterFit: (/** @type {Fields} */ axis) => { axis.width = 56; }},
    };
}

/** @param {Fields} status */
function showSpectrum(status) {
    const {span, x, xScale, margin} = frequencyAxes(status);
    showPlot(byId("spectrum"), {x, xScale, y: "dBFS", yScale: {grace: 6, ...margin}},
             records(status.antennas).map((antenna, a) => (
                 {label: `Antenna ${a}`, points: along(antenna.spectrum_dbfs, (i, n) => (i / n - 0.5) * span)})));
}

/** The newest row is at the top.
 * @param {Fields} status @param {Fields[]} statuses */
function showWaterfall(status, statuses) {
    const rows = statuses.filter(row => known(row.time_s) && list(row.spectrum_dbfs).length);
    const card = byId("waterfall"), {span, x, xScale, margin} = frequencyAxes(status);
    card.hidden = rows.length < 2;
    if (card.hidden)
        return;
    const levels = rows.flatMap(row => row.spectrum_dbfs).filter(known).sort((a, b) => a - b);
    const low = levels[Math.floor(levels.length / 50)];
    const high = Math.max(levels[levels.length - 1], low + MIN_WATERFALL_SPAN_DB);
    const width = rows[0].spectrum_dbfs.length, image = new ImageData(width, rows.length);
    rows.forEach((row, r) => row.spectrum_dbfs.slice(0, width).forEach(
        (/** @type {number} */ level, /** @type {number} */ k) =>
            image.data.set([...heat((level - low) / (high - low)), 255], 4 * (r * width + k))));
    const pixels = Object.assign(document.createElement("canvas"), {width, height: rows.length});
    /** @type {CanvasRenderingContext2D} */ (pixels.getContext("2d")).putImageData(image, 0, 0);

    const times = rows.map(row => row.time_s), start_s = Math.max(0, 2 * times[0] - times[1]);
    const ramp = swatch(`linear-gradient(to right, ${VIRIDIS.map(rgb => `rgb(${rgb})`)})`, fixed(high, 0, " dBFS"));
    ramp.className = "ramp";
    ramp.prepend(fixed(low, 0, " "));
    showPainted(card, {x, xScale, y: "Seconds", yScale: {...extent([start_s, ...times]), ...margin}}, (ctx, px, py) => {
        // A bin is centred on its frequency, and a row ends at its time.
        const left = px(-span / 2 - span / width / 2), right = px(span / 2 - span / width / 2);
        ctx.imageSmoothingEnabled = false;
        times.forEach((time_s, r) => ctx.drawImage(
            pixels, 0, r, width, 1, left, py(time_s), right - left, py(r ? times[r - 1] : start_s) - py(time_s)));
    }, [ramp]);
}

/** @param {Fields} status */
function showFrame(status) {
    const values = list(status.constellation).map(number), square = {min: -1.6, max: 1.6};
    const points = values.filter((_, i) => i % 2 === 0).map((x, i) => ({x, y: values[2 * i + 1]}));
    showPlot(byId("constellation"), {x: "I", y: "Q", xScale: square, yScale: square, square: true},
             [{label: "Symbols", points, marks: "only"}], list(status.constellation_mcs).map(words).join(", "));

    /** @param {unknown} places @returns {(index: number) => number} */
    const among = places => i => number(list(places)[i]);
    const axes = {x: "Subcarrier", y: "dB", xScale: extent(list(status.subcarriers)), yScale: {grace: 2}};
    showPlot(byId("subcarriers"), axes, [
        {label: "Combined", points: along(status.subcarrier_sinr_db, among(status.subcarriers))},
        {label: "Best antenna", points: along(status.subcarrier_antenna_sinr_db, among(status.subcarriers))}]);
    // Below 0 dB an antenna's estimate is mostly of the interferer, and would pass for multipath.
    const channel = status.antenna_sinr_db < 0 ? {} : status;
    showPlot(byId("response"),
             {x: "Subcarrier", y: "Gain (dB)", xScale: extent(list(status.channel_subcarriers)), yScale: {grace: 3}},
             list(channel.channel_db).map((gains, a) => (
                 {label: String(a), points: along(gains, among(status.channel_subcarriers))})));
    showPlot(byId("impulse"),
             {x: "µs after the strongest path", y: "dB", xScale: extent(list(status.impulse_delays_us)),
              yScale: {min: -40, max: 2}},
             [{label: "Paths", points: along(channel.impulse_db, among(status.impulse_delays_us))}]);
}

/** A pattern needs the array's geometry, and one sender with one stream for the beam to point at.
 * @param {Fields} status @param {Point[]} pattern */
function showBeam(status, pattern) {
    const isBeam = status.command !== "doa" && !status.pattern_assumed && records(status.users).length < 2 &&
        !status.stream_sinr_db && pattern.length > 0;
    const bearings = list(status.degrees).filter(known).map(x => ({x, y: 0}));
    /** @type {Series} */
    const marked = {label: "Bearings", points: bearings, marks: "only"};
    showPlot(
        byId("pattern"),
        {x: "Degrees", y: "dB", xScale: {min: -90, max: 90, ticks: {stepSize: 30}},
         yScale: {min: Math.max(-60, Math.min(-10, ...pattern.map(p => p.y).filter(known))), max: 3}},
        isBeam ? [{label: "Pattern", points: pattern}, ...bearings.length ? [marked] : []] : [],
        words(status.pattern_note));
}

/** @param {Fields} status @param {Past} past */
function showSignal(status, past) {
    showSpectrum(status);
    showWaterfall(status, past.spectra);
    showFrame(status);
    const pattern = along(status.pattern_db, (i, n) => 180 * i / (n - 1) - 90);
    showBeam(status, pattern);
    const tracks = records(status.tracks).sort((a, b) => a.track - b.track);
    showTable(byId("tracks"), ["Track", "Bearing", "Confidence", "Level", "Offset", "Width"], tracks.map(track => [
        swatch(colourOf(track.track), fixed(track.track, 0)), bearingsText(track.degrees),
        fixed(track.confidence, 2), fixed(track.level_dbfs, 1, " dBFS"), scaled(track.offset_hz, "Hz"),
        scaled(track.bandwidth_hz, "Hz")]));
    byId("polar").hidden = status.command !== "doa";
    if (!byId("polar").hidden)
        showPolar(byId("polar"), tracks, pattern);
}
