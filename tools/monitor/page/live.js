/* Polls status.json, and keeps each node's history. */
"use strict";

const POLL_MS = 250, TIMEOUT_MS = 3000, MAX_MOMENTS = 1200;
/** The trend sets the last second against the time from 5 to 2 seconds ago. */
const NOW_MS = 1000, BEFORE_FROM_MS = 5000, BEFORE_TO_MS = 2000;
const STALE_MS = 3000;

/** A status has each user's totals, so a rate is the difference between two.
 * @param {Fields[]} statuses @returns {UserPast[]} */
function usersOver(statuses) {
    /** @type {Map<number, UserPast & {last: Fields}>} */
    const pasts = new Map();
    for (const {time_s, users} of statuses) {
        for (const now of records(users)) {
            const past = pasts.get(now.user) || {user: now.user, up: [], down: [], last: /** @type {Fields} */ ({})};
            const {last} = past, heard = now.frames_ok !== last.frames_ok || now.frames_bad !== last.frames_bad;
            /** @param {string} key */
            const rate = key => 8 * Math.max(0, now[key] - last[key]) / (time_s - last.time_s);
            pasts.set(now.user, Object.assign(past, {last: {...now, time_s}}));
            /** @type {Fields[]} */ (past.up).push(
                {time_s, sinr_db: heard ? now.sinr_db : NaN, bits_per_s: rate("bytes_up")});
            /** @type {Fields[]} */ (past.down).push({time_s, bits_per_s: rate("bytes_down")});
        }
    }
    return [...pasts.values()].sort((a, b) => a.user - b.user);
}

/** @param {string} path */
async function ask(path) {
    const abort = new AbortController(), timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
    try {
        return await (await fetch(path, {cache: "no-store", signal: abort.signal})).json();
    } finally {
        clearTimeout(timer);
    }
}

/** @param {Fields} status */
const nodeKey = status => `${words(status.node)} ${words(status.command)}`;

class Watch {
    constructor() {
        /** @type {Fields} */
        this.status = {};
        /** @type {Moment[]} */
        this.history = [];
        /** @type {Fields[]} */
        this.briefs = [];
        this.best_db = -Infinity;
        this.lastFrame_ms = -Infinity;
        this.lastStatus_ms = 0;
    }

    /** @param {Fields} status @param {number} seen_ms */
    add(status, seen_ms) {
        const before = this.status;
        this.status = status;
        if (!before.ended)
            this.lastStatus_ms = seen_ms;
        if (status.time_s === before.time_s && status.frames_ok === before.frames_ok)
            return;
        const frames_ok = number(status.frames_ok) - (before.frames_ok || 0);
        const frames_bad = number(status.frames_bad) - (before.frames_bad || 0);
        /** @type {Moment} */
        const moment = {time_s: status.time_s, seen_ms, frames_ok, frames_bad, bits_per_s: status.bits_per_s};
        // A status repeats its last measurements while no frame comes.
        if (frames_ok > 0 || frames_bad > 0 || !known(status.frames_ok)) {
            const {sinr_db, antenna_sinr_db, stream_sinr_db, cfo_hz, degrees, tracks} = status;
            Object.assign(moment, {sinr_db, antenna_sinr_db, stream_sinr_db, cfo_hz, degrees, tracks});
            this.lastFrame_ms = seen_ms;
        }
        this.history = [...this.history.slice(1 - MAX_MOMENTS), moment];
        const {time_s, spectrum_dbfs, link, allocation, users} = status;
        this.briefs = [...this.briefs.slice(1 - MAX_MOMENTS), {time_s, spectrum_dbfs, link, allocation, users}];
        this.best_db = Math.max(this.best_db, ...[this.meanSinr(NOW_MS, 0)].filter(known));
    }

    /** Ages count back from the last measurement.
     * @param {number} from_ms @param {number} to_ms */
    meanSinr(from_ms, to_ms) {
        return mean(this.history.filter(moment => {
            const age_ms = this.lastFrame_ms - number(moment.seen_ms);
            return age_ms < from_ms && age_ms >= to_ms;
        }).map(moment => moment.sinr_db));
    }

    /** @returns {Past} */
    past() {
        const {history, briefs} = this;
        return {history, rates: history, spectra: briefs.slice(-WATERFALL_ROWS), links: briefs, allocations: briefs,
                users: usersOver(briefs)};
    }

    /** @returns {Headline} */
    headline() {
        const now_db = this.meanSinr(NOW_MS, 0), {ended} = this.status;
        return {
            title: "SINR",
            sinr_db: known(now_db) ? now_db : number(this.status.sinr_db),
            change_db: ended ? NaN : now_db - this.meanSinr(BEFORE_FROM_MS, BEFORE_TO_MS),
            best: known(this.best_db) ? `Best so far ${fixed(this.best_db, 1, " dB")}` : "",
            stale: this.lastStatus_ms - this.lastFrame_ms > STALE_MS,
        };
    }
}

/** Starts polling, and returns what redraws the page. */
function startLive() {
    /** @type {Map<string, Watch>} */
    const watches = new Map();
    let reachable = true;

    function draw() {
        const all = [...watches.values()];
        const watch = all[chooseNode(all.map(({status}) => status))];
        if (watch && watch.status.ended)
            showState("■ Ended", "The program has ended. These are its last values.");
        else if (!reachable)
            showState("✕ No connection",
                      "The program cannot be reached: it has ended, or the network is down. Still trying.");
        else
            showState(watch ? "● Live" : "Waiting for samples", "");
        if (!watch)
            return;
        const headline = watch.headline();
        showLink(watch.status, reachable ? headline : {...headline, change_db: NaN}, watch.past());
        if (!reachable && !watch.status.ended)
            byId("hero").classList.add("stale");
        byId("reset").hidden = !headline.best;
        byId("reset").onclick = () => {
            watch.best_db = -Infinity;
            draw();
        };
    }

    /** @param {Fields[]} statuses @param {Fields[]} earlier */
    function take(statuses, earlier) {
        const restarted = statuses.some(status => {
            const watch = watches.get(nodeKey(status));
            return watch ? status.time_s < watch.status.time_s : !reachable;
        });
        if (restarted)
            watches.clear();
        for (const status of statuses) {
            const key = nodeKey(status), watch = watches.get(key) || new Watch(), now_ms = performance.now();
            // The server made one status for each poll that this page missed.
            const own = watches.has(key) ? []
                : earlier.filter(old => nodeKey(old) === key && old.time_s <= status.time_s).slice(-MAX_MOMENTS);
            own.forEach((old, i) => watch.add(old, now_ms - (own.length - 1 - i) * POLL_MS));
            watches.set(key, watch);
            watch.add(status, now_ms);
        }
    }

    /** @param {boolean} hasHistory */
    async function poll(hasHistory) {
        try {
            const {statuses} = hasHistory ? {statuses: []} : await ask("history.json").catch(() => ({}));
            take(records((await ask("status.json")).nodes), records(statuses));
            reachable = true;
        } catch (error) {
            reachable = false;
        }
        setTimeout(poll, reachable ? POLL_MS : 4 * POLL_MS, reachable);
        draw();
    }

    poll(false);
    return draw;
}
