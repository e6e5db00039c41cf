/* The panels that show a node over time. */
"use strict";

const MAX_LEGEND_ENTRIES = 8;
const DIRECTIONS = [["rx", "In"], ["tx", "Out"]];

/** @param {Fields[]} moments @param {(moment: Fields) => unknown} value */
const over = (moments, value) => moments.map(m => ({x: number(m.time_s), y: number(value(m))}));

/** @param {Fields[]} moments @param {(moment: Fields) => unknown} value */
const measured = (moments, value) => over(moments, value).filter(point => known(point.y));

/** By place and not by number, for users 1 and 9 would share a colour.
 * @param {UserPast[]} users @param {unknown} user */
const userColour = (users, user) => colourOf(users.findIndex(past => past.user === user));

/** @param {Axes} time @param {UserPast[]} users */
function showUsers(time, users) {
    /** @param {string} id @param {string} y @param {Fields} yScale @param {(user: UserPast) => Point[]} points */
    const show = (id, y, yScale, points) => showPlot(
        byId(id), {...time, y, yScale, legend: users.length <= MAX_LEGEND_ENTRIES},
        users.map(user => ({label: `User ${user.user}`, points: points(user)})));
    const rate = {min: 0, suggestedMax: 1, grace: "10%"};
    show("user_sinr", "dB", {grace: 2}, user => over(user.up, m => m.sinr_db));
    show("user_up", "kbit/s", rate, user => over(user.up, m => m.bits_per_s / 1e3));
    show("user_down", "kbit/s", rate, user => over(user.down, m => m.bits_per_s / 1e3));
}

/** Users who share a block divide its row.
 * @param {Axes} time @param {Fields[]} statuses @param {UserPast[]} pasts */
function showAllocation(time, statuses, pasts) {
    const columns = statuses.filter(status => known(status.time_s))
        .map(({time_s, allocation}) => ({time_s, grants: records((allocation || {}).users)}));
    const grants = columns.flatMap(column => column.grants), card = byId("allocation");
    card.hidden = !grants.length;
    if (card.hidden)
        return;
    const layers = grants.reduce((most, grant) => Math.max(most, grant.layer + 1 || 1), 1);
    const top = grants.reduce((most, grant) => Math.max(most, ...list(grant.blocks).filter(known)), 0);
    const users = [...new Set(grants.map(grant => grant.user))].sort((a, b) => a - b);
    const colours = new Map(users.map(user => [user, userColour(pasts, user)]));
    const step_s = usualStep(columns) || 1;
    const yScale = {min: -0.5, max: top + 0.5, ticks: {precision: 0}};
    showPainted(card, {...time, y: "Block", yScale}, (ctx, px, py) => {
        columns.forEach(({time_s, grants}, i) => {
            const since_s = i ? Math.max(columns[i - 1].time_s, time_s - 3 * step_s) : time_s - step_s;
            for (const {user, layer, blocks} of grants) {
                ctx.fillStyle = colours.get(user) || "";
                for (const block of list(blocks)) {
                    const low = block - 0.5 + (layer || 0) / layers, y = py(low + 1 / layers);
                    ctx.fillRect(px(since_s), y, px(time_s) - px(since_s), Math.max(1, py(low) - y - 1));
                }
            }
        });
    }, users.length > MAX_LEGEND_ENTRIES ? []
        : [...colours].map(([user, colour]) => swatch(colour, `User ${fixed(user, 0)}`)));
}

/** The median.
 * @param {Fields[]} moments */
function usualStep(moments) {
    const steps_s = moments.slice(1).map((m, i) => m.time_s - moments[i].time_s).sort((a, b) => a - b);
    return steps_s[steps_s.length >> 1];
}

/** @param {Axes} time @param {Moment[]} history */
function showBearings(time, history) {
    /** @type {Map<number, Point[]>} */
    const tracks = new Map();
    for (const moment of history)
        for (const {track, degrees} of records(moment.tracks))
            (tracks.get(track) || tracks.set(track, []).get(track) || []).push({x: moment.time_s, y: number(degrees)});
    /** @type {Series[]} */
    const series = [...tracks].sort(([a], [b]) => a - b)
        .map(([track, points]) => ({label: `Track ${track}`, points, marks: "only", look: track}));
    const untracked = history.flatMap(m => list(m.degrees).map(y => ({x: m.time_s, y: number(y)})));
    showPlot(byId("bearings"),
             {...time, y: "Degrees", yScale: {grace: 5}, legend: tracks.size > 0 && tracks.size <= MAX_LEGEND_ENTRIES},
             tracks.size ? series : [{label: "Bearings", marks: "only", points: untracked}]);
}

/** @param {Past} past @param {boolean} hasOneAntenna */
function showHistory({history, rates, links, allocations, users}, hasOneAntenna) {
    const xScale = extent([...history, ...rates, ...links].map(moment => moment.time_s));
    const time = {x: "Seconds", y: "", xScale};
    // Without a break, a line would run through an outage as if nothing had happened.
    const broken = {...time, maxGap: 10 * usualStep(history)};
    // A slow run's statuses repeat a report.
    const reports = links.map(({link}) => link)
        .filter((link, i, all) => link && link.time_s !== (all[i - 1] || {}).time_s);
    const isLink = reports.length > 0, isCell = users.length > 0;
    /** @param {(way: Fields) => unknown} value @returns {Series[]} */
    const bothWays = value =>
        DIRECTIONS.map(([key, label]) => ({label, points: over(reports, link => value(link[key] || {}))}));

    // A mean over a cell's users describes none of them.
    showPlot(byId("sinr"), {...broken, y: "dB", yScale: {grace: 2}}, isCell ? [] : [
        {label: "Combined", points: measured(history, m => m.sinr_db)},
        ...hasOneAntenna ? [] : [{label: "Best antenna", points: measured(history, m => m.antenna_sinr_db)}]]);
    showPlot(byId("carrier"), {...broken, y: "Hz", yScale: {grace: 5}},
             isCell ? [] : [{label: "Carrier offset", points: measured(history, m => m.cfo_hz)}]);
    showBearings(time, isCell ? [] : history);
    const n_streams = Math.max(0, ...history.map(m => list(m.stream_sinr_db).length));
    showPlot(byId("streams"), {...broken, y: "dB", yScale: {grace: 2}}, Array.from({length: n_streams}, (_, i) => (
        {label: `Stream ${i}`, points: measured(history, m => list(m.stream_sinr_db)[i])})));
    showPlot(byId("link_sinr"), {...time, y: "dB", yScale: {grace: 2}}, bothWays(way => way.sinr_db));
    showPlot(byId("throughput"), {...time, y: "Mbit/s", yScale: {min: 0, grace: "10%"}},
             isLink ? bothWays(way => way.bits_per_s / 1e6)
             : isCell ? [] : [{label: "Throughput", points: over(rates, m => number(m.bits_per_s) / 1e6)}]);
    showPlot(byId("errors"), {...time, y: "% of frames", yScale: {min: 0, suggestedMax: 10}},
             isLink ? bothWays(way => 100 * way.loss) : [{
                 label: "Bad frames",
                 points: measured(rates, m => 100 * m.frames_bad / (m.frames_ok + m.frames_bad))}]);
    showUsers(time, users);
    showAllocation(time, allocations, users);
}
