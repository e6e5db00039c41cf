/* Polls status.json, and keeps each node's history. */
"use strict";

const POLL_MS = 250, TIMEOUT_MS = 3000, MAX_MOMENTS = 1200;
/** The trend sets the last second against the time from 5 to 2 seconds ago. */
const NOW_MS = 1000, BEFORE_FROM_MS = 5000, BEFORE_TO_MS = 2000;
const STALE_MS = 3000;

class Watch {
    constructor() {
        /** @type {Fields} */
        this.status = {};
        /** @type {Moment[]} */
        this.history = [];
        this.best_db = -Infinity;
        this.lastFrame_ms = -Infinity;
        this.lastStatus_ms = 0;
    }

    /** @param {Fields} status */
    add(status) {
        const before = this.status, seen_ms = performance.now();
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
            const {sinr_db, antenna_sinr_db, cfo_hz, clock_ppm, degrees} = status;
            Object.assign(moment, {sinr_db, antenna_sinr_db, cfo_hz, clock_ppm, degrees});
            this.lastFrame_ms = seen_ms;
        }
        this.history = [...this.history.slice(1 - MAX_MOMENTS), moment];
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
        showLink(watch.status, reachable ? headline : {...headline, change_db: NaN}, watch.history, watch.history);
        if (!reachable && !watch.status.ended)
            byId("hero").classList.add("stale");
        byId("reset").hidden = !headline.best;
        byId("reset").onclick = () => {
            watch.best_db = -Infinity;
            draw();
        };
    }

    /** @param {Fields[]} statuses */
    function take(statuses) {
        /** @param {Fields} status */
        const key = status => `${words(status.node)} ${words(status.command)}`;
        const restarted = statuses.some(status => {
            const watch = watches.get(key(status));
            return watch ? status.time_s < watch.status.time_s : !reachable;
        });
        if (restarted)
            watches.clear();
        for (const status of statuses) {
            const watch = watches.get(key(status)) || new Watch();
            watches.set(key(status), watch);
            watch.add(status);
        }
    }

    async function poll() {
        const abort = new AbortController(), timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
        try {
            const response = await fetch("status.json", {cache: "no-store", signal: abort.signal});
            take(records((await response.json()).nodes));
            reachable = true;
        } catch (error) {
            reachable = false;
        }
        clearTimeout(timer);
        setTimeout(poll, reachable ? POLL_MS : 4 * POLL_MS);
        draw();
    }

    poll();
    return draw;
}
