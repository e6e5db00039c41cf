/* A page that holds data is a report; one that does not is live. */
"use strict";

const embedded = byId("report").textContent;
const report = embedded && JSON.parse(embedded);
const redraw = report ? () => showReport(report) : startLive();

if (report)
    redraw();
window.addEventListener("hashchange", redraw);
window.addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
