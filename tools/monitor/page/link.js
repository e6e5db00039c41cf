/* The view of one node, from its status and its history. Live pages and reports share it. */
"use strict";

/** Estimates scatter by a few tenths of a dB, which should not read as a trend. */
const STEADY_DB = 0.5;
const METER_FLOOR_DBFS = -80;

/** @param {unknown} degrees */
const bearingsText = degrees => [degrees].flat().filter(known).map(d => fixed(d, 1, "°")).join(", ");

/** @param {Fields} status @param {Headline} headline */
function showHeadline(status, {title, sinr_db, change_db, best, stale}) {
    const findsBearings = status.command === "doa";
    const tracks = records(status.tracks).sort((a, b) => b.level_dbfs - a.level_dbfs);
    const bearings = (tracks.length && !status.ended ? tracks.map(track => track.degrees) : list(status.degrees))
        .filter(known);
    byId("hero").hidden = !findsBearings && !known(sinr_db) && !known(status.frames_ok);
    byId("hero").classList.toggle("stale", stale && !findsBearings);
    setText(byId("hero-title"), findsBearings ? "Strongest bearing"
        : records(status.users).length > 1 ? `${title} over all users` : title);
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
    const link = status.link || {};
    const tiles = [
        ["Link", link.up === undefined ? "" : link.up ? "Up" : "Down ⚠"],
        ["Round trip", fixed(1e3 * number(link.round_trip_s), 1, " ms")],
        ["Best antenna", list(status.antennas).length === 1 ? "" : fixed(status.antenna_sinr_db, 1, " dB")],
        ["Streams", list(status.stream_sinr_db).map(sinr_db => fixed(sinr_db, 1, " dB")).join(", ")],
        ["Throughput", status.link ? "" : scaled(status.bits_per_s, "bit/s")],
        ["Good frames", fixed(status.frames_ok, 0)],
        ["Bad frames", fixed(status.frames_bad, 0, badShare && ` (${badShare})`)],
        ["Missing packets", fixed(status.packets_missing, 0, " ⚠")],
        ["Transfer", status.complete === false ? "Incomplete ⚠" : ""],
        ["Received", scaled(status.bytes, "B")],
        ["Carrier offset", records(status.users).length ? "" : scaled(status.cfo_hz, "Hz")],
        ["Clock offset", fixed(status.clock_ppm, 1, " ppm")],
        ["Bearings", records(status.users).length || status.tracks ? "" : bearingsText(status.degrees)],
        ["Ring fill", fixed(100 * number(status.ring_fill), 0, "%")],
        ["Dropped samples", fixed(status.dropped_samples, 0, status.dropped_samples ? " ⚠" : "")],
    ].filter(([, value]) => value);
    byId("numbers").hidden = !tiles.length;
    byId("tiles").replaceChildren(
        ...tiles.map(([name, value]) => element("div", element("dt", name), element("dd", value))));
}

/** @param {Fields} status @param {UserPast[]} pasts */
function showTables(status, pasts) {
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
    const grants = records((status.allocation || {}).users);
    /** @param {Fields} user */
    const grantOf = ({user}) => grants.find(grant => grant.user === user) || {};
    showTable(
        byId("users"), ["User", "SINR", "Power", "Carrier offset", "Advance", "Bearing", "MCS", "Blocks",
                        "Downlink MCS", "Good", "Bad"],
        records(status.users).sort((a, b) => a.user - b.user).map(user => [
            swatch(userColour(pasts, user.user), fixed(user.user, 0)), fixed(user.sinr_db, 1, " dB"),
            fixed(user.power_db, 1, " dB"),
            fixed(user.cfo_hz, 0, " Hz"), fixed(user.advance_us, 2, " µs"), bearingsText(user.degrees),
            words(user.mcs), grants.length ? String(list(grantOf(user).blocks).length) : "",
            words(grantOf(user).downlink_mcs), fixed(user.frames_ok, 0), fixed(user.frames_bad, 0)]));
}

/** @param {Fields} link */
function showDirections(link) {
    showTable(byId("directions"), ["Direction", "Goodput", "MCS", "Streams", "Effective SINR", "Frames lost"],
              DIRECTIONS.filter(([key]) => link[key]).map(([key, name]) => {
                  const way = link[key];
                  return [name, scaled(way.bits_per_s, "bit/s"), words(way.mcs), fixed(way.streams, 0),
                          fixed(way.sinr_db, 1, " dB"), fixed(100 * number(way.loss), 1, "%")];
              }));
}

/** @param {Fields} status @param {Headline} headline @param {Past} past */
function showLink(status, headline, past) {
    byId("link").hidden = false;
    setText(byId("settings"), [
        words(status.command), words(status.profile), scaled(status.freq_hz || null, "Hz", 7),
        scaled(status.rate_hz, "S/s", 5), fixed(status.time_s, 2, " s")].filter(Boolean).join(" · "));
    showHeadline(status, headline);
    showNumbers(status);
    showTables(status, past.users);
    showDirections(status.link || {});
    showHistory(past, list(status.antennas).length === 1);
    showSignal(status, past);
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
