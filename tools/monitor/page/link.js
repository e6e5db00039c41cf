/* The view of one node, from its status and its history. Live pages and reports share it. */
"use strict";

/** Estimates scatter by a few tenths of a dB, which should not read as a trend. */
const STEADY_DB = 0.5;
const METER_FLOOR_DBFS = -80;

/** @param {unknown} degrees */
const bearingsText = degrees => [degrees].flat().filter(known).map(d => fixed(d, 1, "°")).join(", ");

/** @param {Fields} status @param {Headline} headline */
function showHeadline(status, {title, sinr_db, change_db, best, stale}) {
    const bearings = list(status.degrees).filter(known), findsBearings = status.command === "doa";
    byId("hero").hidden = !findsBearings && !known(sinr_db) && !known(status.frames_ok);
    byId("hero").classList.toggle("stale", stale && !findsBearings);
    setText(byId("hero-title"), findsBearings ? "Strongest bearing" : title);
    setText(byId("value"), (findsBearings ? fixed(bearings[0], 1, "°") : fixed(sinr_db, 1)) || "–");
    setText(byId("unit"), known(sinr_db) ? "dB" : "");
    setText(byId("best"), best);

    const size = fixed(Math.abs(change_db), 1, " dB");
    const [text, style] =
        findsBearings ? [bearings.length ? "" : "No source", ""]
        : stale ? ["✕ No frames", "worse"]
        : change_db >= STEADY_DB ? [`▲ ${size} better`, "better"]
        : change_db <= -STEADY_DB ? [`▼ ${size} worse`, "worse"]
        : [known(change_db) ? "= Steady" : "", ""];
    setText(byId("trend"), text);
    byId("trend").className = style;
}

/** @param {Fields} status */
function showNumbers(status) {
    const frames = number(status.frames_ok) + number(status.frames_bad);
    const badShare = status.frames_bad ? fixed(100 * status.frames_bad / frames, 1, "%") : "";
    const tiles = [
        ["Best single antenna", fixed(status.antenna_sinr_db, 1, " dB")],
        ["Throughput", scaled(status.bits_per_s, "bit/s")],
        ["Good frames", fixed(status.frames_ok, 0)],
        ["Bad frames", fixed(status.frames_bad, 0, badShare && ` (${badShare})`)],
        ["Missing packets", fixed(status.packets_missing, 0, " ⚠")],
        ["Transfer", status.complete === false ? "Incomplete ⚠" : ""],
        ["Received", scaled(status.bytes, "B")],
        ["Carrier offset", scaled(status.cfo_hz, "Hz")],
        ["Clock offset", fixed(status.clock_ppm, 1, " ppm")],
        ["Bearings", bearingsText(status.degrees)],
        ["Ring fill", fixed(100 * number(status.ring_fill), 0, "%")],
        ["Dropped samples", fixed(status.dropped_samples, 0, status.dropped_samples ? " ⚠" : "")],
    ].filter(([, value]) => value);
    byId("numbers").hidden = !tiles.length;
    byId("tiles").replaceChildren(
        ...tiles.map(([name, value]) => element("div", element("dt", name), element("dd", value))));
}

/** @param {Fields} status */
function showTables(status) {
    const findings = records(status.diagnosis);
    byId("diagnosis").hidden = !findings.length;
    byId("findings").replaceChildren(...findings.map(
        ({cause, message}) => element("li", element("b", words(cause)), ": ", words(message))));

    showTable(byId("antennas"), ["No.", "Level", "", "Clipped"], records(status.antennas).map((antenna, i) => {
        const meter = Object.assign(element("meter"), {min: METER_FLOOR_DBFS, max: 0});
        meter.setAttribute("value", String(known(antenna.level_dbfs) ? antenna.level_dbfs : METER_FLOOR_DBFS));
        meter.setAttribute("aria-hidden", "true");
        const share = number(antenna.clipped_share);
        return [String(i), fixed(antenna.level_dbfs, 1, " dBFS"), meter,
                share > 0 ? `⚠ ${(100 * share).toPrecision(2)}%` : fixed(share, 0, "%")];
    }));
    showTable(
        byId("users"), ["User", "SINR", "Power", "Carrier offset", "Advance", "Bearing", "MCS", "Good", "Bad"],
        records(status.users).sort((a, b) => a.user - b.user).map(user => [
            fixed(user.user, 0), fixed(user.sinr_db, 1, " dB"), fixed(user.power_db, 1, " dB"),
            fixed(user.cfo_hz, 0, " Hz"), fixed(user.advance_us, 2, " µs"), bearingsText(user.degrees),
            words(user.mcs), fixed(user.frames_ok, 0), fixed(user.frames_bad, 0)]));
}

/** @param {unknown} values @param {(index: number, count: number) => number} place */
const along = (values, place) => list(values).map((y, i, all) => ({x: place(i, all.length), y: number(y)}));

/** @param {Fields} status */
function showSignal(status) {
    const span = status.rate_hz / 1e6 || 1;
    showPlot(
        byId("spectrum"),
        {x: status.rate_hz ? "MHz from the centre" : "Share of the sample rate", y: "dBFS",
         xScale: {min: -span / 2, max: span / 2}, yScale: {grace: 6}},
        records(status.antennas).map((antenna, a) => (
            {label: String(a), points: along(antenna.spectrum_dbfs, (i, n) => (i / n - 0.5) * span)})));

    const values = list(status.constellation).map(number), square = {min: -1.6, max: 1.6};
    const points = values.filter((_, i) => i % 2 === 0).map((x, i) => ({x, y: values[2 * i + 1]}));
    showPlot(byId("constellation"), {x: "I", y: "Q", xScale: square, yScale: square, square: true},
             [{label: "Symbols", points, marks: "only"}], words(status.mcs));

    /** @param {number} i */
    const subcarrier = i => number(list(status.subcarriers)[i]);
    showPlot(byId("subcarriers"), {x: "Subcarrier", y: "dB", xScale: extent(list(status.subcarriers))}, [
        {label: "Combined", points: along(status.subcarrier_sinr_db, subcarrier)},
        {label: "Best antenna", points: along(status.subcarrier_antenna_sinr_db, subcarrier)}]);

    const pattern = along(status.pattern_db, (i, n) => 180 * i / (n - 1) - 90);
    const bearings = pattern.length ? list(status.degrees).filter(known).map(x => ({x, y: 0})) : [];
    /** @type {Series} */
    const marked = {label: "Bearings", points: bearings, marks: "only"};
    showPlot(
        byId("pattern"),
        {x: "Degrees", y: "dB", xScale: {min: -90, max: 90, ticks: {stepSize: 30}},
         yScale: {min: Math.max(-60, Math.min(-10, ...pattern.map(p => p.y).filter(known))), max: 3}},
        [{label: "Pattern", points: pattern}, ...bearings.length ? [marked] : []],
        words(status.pattern_note));
}

/** @param {Moment[]} history @param {Moment[]} rates Moments with bits_per_s. */
function showHistory(history, rates) {
    /** @param {Moment[]} moments @param {(moment: Moment) => unknown} value */
    const over = (moments, value) => moments.map(m => ({x: m.time_s, y: number(value(m))}));
    const steps_s = history.slice(1).map((m, i) => m.time_s - history[i].time_s).sort((a, b) => a - b);
    const time = {x: "Seconds", xScale: extent([...history, ...rates].map(moment => moment.time_s))};
    // Without a break, a line would run through an outage as if nothing had happened.
    const broken = {...time, maxGap: 10 * steps_s[steps_s.length >> 1]};
    /** @param {keyof Moment} key */
    const measured = key => over(history, m => m[key]).filter(point => known(point.y));

    showPlot(byId("sinr"), {...broken, y: "dB", yScale: {grace: 2}}, [
        {label: "Combined", points: measured("sinr_db")},
        {label: "Best single antenna", points: measured("antenna_sinr_db")}]);
    showPlot(byId("carrier"), {...broken, y: "Hz"}, [{label: "Carrier offset", points: measured("cfo_hz")}]);
    showPlot(byId("clock"), {...broken, y: "ppm"}, [{label: "Clock offset", points: measured("clock_ppm")}]);
    showPlot(byId("bearings"), {...time, y: "Degrees", yScale: {grace: 5}}, [{
        label: "Bearings", marks: "only",
        points: history.flatMap(m => list(m.degrees).map(y => ({x: m.time_s, y: number(y)})))}]);
    showPlot(byId("throughput"), {...time, y: "Mbit/s", yScale: {min: 0, grace: "10%"}},
             [{label: "Throughput", points: over(rates, m => number(m.bits_per_s) / 1e6)}]);
    showPlot(byId("errors"), {...time, y: "% of frames", yScale: {min: 0, suggestedMax: 10}}, [{
        label: "Bad frames",
        points: over(rates, m => 100 * m.frames_bad / (m.frames_ok + m.frames_bad)).filter(p => known(p.y))}]);
}

/** @param {Fields} status @param {Headline} headline @param {Moment[]} history @param {Moment[]} rates */
function showLink(status, headline, history, rates) {
    byId("link").hidden = false;
    setText(byId("settings"), [
        words(status.command), words(status.profile), scaled(status.freq_hz || null, "Hz", 7),
        scaled(status.rate_hz, "S/s", 5), fixed(status.time_s, 2, " s")].filter(Boolean).join(" · "));
    showHeadline(status, headline);
    showNumbers(status);
    showTables(status);
    showSignal(status);
    showHistory(history, rates);
}

/** Offers the nodes, and returns the index of the reader's choice: until there is one, that of the
 * node in the address's #fragment, or else of the first that receives.
 * @param {Fields[]} statuses */
function chooseNode(statuses) {
    const names = statuses.map(status => words(status.node) || words(status.command));
    const select = /** @type {HTMLSelectElement} */ (byId("nodes"));
    byId("choice").hidden = names.length < 2;
    if (names.join() !== Array.from(select.options, option => option.value).join())
        select.replaceChildren(...names.map(name => new Option(name, name)));
    select.onchange = () => location.replace(`#${encodeURIComponent(select.value)}`);

    const asked = names.findIndex(name => `#${encodeURIComponent(name)}` === location.hash);
    // A base comes first, and any number of frames counts alike, so that the choice does not flit about.
    /** @type {number[]} */
    const ranks = statuses.map(status =>
        status.command === "base" ? 4 : status.frames_ok ? 3 : status.frames_bad ? 2 : status.antennas ? 1 : 0);
    const index = asked >= 0 ? asked : ranks.indexOf(Math.max(...ranks));
    if (select.selectedIndex !== index)
        select.selectedIndex = index;
    return index;
}

/** @param {string} state @param {string} notice */
function showState(state, notice) {
    setText(byId("state"), state);
    setText(byId("notice"), notice);
    byId("notice").hidden = !notice;
}
