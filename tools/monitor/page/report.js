/* A finished run, from what `beamloop report` put into the page. */
"use strict";

const MAX_WINDOWS = 60, MIN_FRAMES_PER_WINDOW = 20;

/** @param {Moment[]} moments @param {"frames_ok" | "frames_bad" | "bytes"} key */
const total = (moments, key) => sum(moments.map(moment => moment[key] || 0));

/** Each moment is weighted by its frames.
 * @param {Moment[]} history @param {"sinr_db" | "antenna_sinr_db" | "cfo_hz" | "clock_ppm"} key */
function meanOfFrames(history, key) {
    const moments = history.filter(moment => known(moment[key]));
    return sum(moments.map(m => number(m[key]) * (m.frames_ok + m.frames_bad))) /
        (total(moments, "frames_ok") + total(moments, "frames_bad"));
}

/** Throughput and errors in equal windows, so that an outage shows as zero.
 * @param {Moment[]} history @param {number} duration_s @returns {Moment[]} */
function windowsOf(history, duration_s) {
    const frames = total(history, "frames_ok") + total(history, "frames_bad");
    const count = duration_s > 0 ? Math.min(MAX_WINDOWS, Math.ceil(frames / MIN_FRAMES_PER_WINDOW)) : 0;
    const width_s = duration_s / count;
    return Array.from({length: count}, (_, i) => {
        const inside = history.filter(m => Math.min(count - 1, Math.floor(m.time_s / width_s)) === i);
        return {time_s: (i + 0.5) * width_s, bits_per_s: 8 * total(inside, "bytes") / width_s,
                frames_ok: total(inside, "frames_ok"), frames_bad: total(inside, "frames_bad")};
    });
}

/** The last status, with the whole run's figures in place of the last moment's.
 * @param {ReportNode} node @returns {Fields} */
function statusOfRun({name, start = {}, status = {}, summary = {}, history, users, packets_missing}) {
    const last = history[history.length - 1] || {};
    const located = history.filter(moment => moment.degrees).pop() || last;
    /** @type {Fields} */
    const run = {...start, node: name, degrees: located.degrees, ...status};
    for (const key of ["frames_ok", "frames_bad", "bytes", "dropped_samples", "degrees", "diagnosis", "complete"])
        if (key in summary)
            run[key] = summary[key];
    run.packets_missing = summary.packets_missing || packets_missing || undefined;
    run.antennas = status.antennas || summary.antennas || summary.inputs;
    run.users = records(status.users).length ? status.users : users;
    run.time_s = [status.time_s, number(summary.samples) / start.rate_hz, last.time_s].find(known);
    if (summary.passed === false && summary.reason && !records(run.diagnosis).length)
        run.diagnosis = [{cause: summary.cause, message: summary.reason}];
    if (start.command === "link" && summary.rx)
        run.link = {rx: summary.rx, tx: summary.tx, round_trip_s: summary.round_trip_s};
    if (start.command === "doa" && !run.tracks)
        run.tracks = located.tracks;
    if (start.command === "tx")
        delete run.bytes;
    // A mobile's history has only the bursts that were for it, and its status all that it heard.
    if (start.command === "mobile" && known(status.frames_ok))
        return run;
    if (total(history, "frames_ok") + total(history, "frames_bad")) {
        for (const key of /** @type {const} */ (["frames_ok", "frames_bad", "bytes"]))
            run[key] = known(summary[key]) ? summary[key] : total(history, key);
        for (const key of /** @type {const} */ (["sinr_db", "antenna_sinr_db", "cfo_hz", "clock_ppm"]))
            run[key] = meanOfFrames(history, key);
        if (run.stream_sinr_db)
            run.stream_sinr_db = list(run.stream_sinr_db).map(
                (_, i) => mean(history.map(moment => list(moment.stream_sinr_db)[i])));
        run.bits_per_s = 8 * total(history, "bytes") / run.time_s;
    }
    return run;
}

/** Lists and objects become tables.
 * @param {any} value @returns {string | Node} */
function described(value) {
    if (!value || typeof value !== "object")
        return value === null || value === undefined ? "–" : String(value);
    const rows = Array.isArray(value) ? records(value) : [value];
    if (!rows.length)
        return list(value).map(String).join(", ") || "–";
    const keys = Object.keys(rows[0]);
    return element("table", element("tr", ...keys.map(key => element("th", key))),
                   ...rows.map(row => element("tr", ...keys.map(key => element("td", described(row[key]))))));
}

/** A user's downlink is known from its mobile's events, if the file has those.
 * @param {ReportNode} node @param {ReportNode[]} nodes @param {number} duration_s @returns {Past} */
function pastOf({history, statuses = [], links = [], allocations = [], users}, nodes, duration_s) {
    /** @param {number} user */
    const mobileOf = user => nodes.find(({start = {}}) => start.command === "mobile" && start.user === user);
    return {
        // A link has no frame events, and a mobile only those of its own bursts.
        history: history.length ? history : statuses.length > 1 ? /** @type {Moment[]} */ (statuses) : [],
        rates: windowsOf(history, duration_s), spectra: statuses, links, allocations,
        users: users.map(({user, windows}) => (
            {user, up: records(windows), down: windowsOf((mobileOf(user) || {history: []}).history, duration_s)}))
            .sort((a, b) => a.user - b.user),
    };
}

/** @param {RunReport} report */
function showRun(report) {
    const statuses = report.nodes.map(statusOfRun), index = chooseNode(statuses);
    const {history, summary = {}} = report.nodes[index], status = statuses[index];
    const sinrs_db = history.map(moment => number(moment.sinr_db)).filter(known);
    const range = [Math.min(...sinrs_db), Math.max(...sinrs_db)].map(value => fixed(value, 1));
    showLink(status, {
        title: sinrs_db.length ? "Mean SINR" : "SINR", sinr_db: number(status.sinr_db), change_db: NaN,
        best: sinrs_db.length ? `Worst ${range[0]} dB, best ${range[1]} dB` : "",
        stale: status.frames_ok === 0 && !status.frames_bad,
    }, pastOf(report.nodes[index], report.nodes, status.time_s));
    showTable(byId("summary"), ["Field", "Value"],
              Object.entries(summary).filter(([key]) => key !== "event")
                  .map(([key, value]) => [key, described(value)]));
    if (byId("hero").hidden)
        /** @type {HTMLDetailsElement} */ (byId("summary").firstElementChild).open = true;
}

/** What was lost at any node. A run passes on one good frame, so its verdict alone would mislead.
 * @param {RunReport} report */
function lossesOf(report) {
    // A mobile also tries the bursts of others, at rates that were never meant for it.
    const statuses = report.nodes.map(statusOfRun).filter(status => status.command !== "mobile");
    const [good, bad, missing] =
        ["frames_ok", "frames_bad", "packets_missing"].map(key => sum(statuses.map(status => status[key] || 0)));
    return [
        bad && `${bad} of ${good + bad} frames bad`,
        missing && `${missing} packet${missing === 1 ? "" : "s"} missing`,
        !missing && statuses.some(status => status.complete === false) && "incomplete",
    ].filter(Boolean).join(", ");
}

/** @param {RunReport} report */
function showReport(report) {
    const {summary} = report;
    const passed = summary && summary.passed, losses = lossesOf(report);
    const verdict = [passed === false && "failed", losses, passed === true && !losses && "passed"].filter(Boolean);
    showState(verdict.length ? `Report: ${verdict.join(", ")}` : "Report", [
        !summary && "The events have no summary: the run was killed, or had not ended.",
        report.cut && "The last line was cut short, and is left out.",
        summary && summary.interrupted && "The run was interrupted.",
        summary && summary.failed && "An input error ended the run.",
    ].filter(Boolean).join(" "));
    if (report.start.command === "sweep")
        showSweep(report.start, report.points);
    else
        showRun(report);
}
