/* The shapes of the page's data, for tsc. docs/monitor.md describes the status. */

declare const Chart: any;

/** A status or an event. Any field may be missing, and a file's may be of any type. */
type Fields = Record<string, any>;

interface Point { x: number; y: number; low?: number; high?: number; bound?: boolean }

interface Series {
    label: string;
    points: Point[];
    /** Default: a line alone. */
    marks?: "only" | "too";
}

interface Axes {
    x: string;
    y: string;
    xScale?: Fields;
    yScale?: Fields;
    /** A line breaks where its points are further apart than this. */
    maxGap?: number;
    square?: boolean;
}

/** A moment of a node's history. */
interface Moment {
    time_s: number;
    sinr_db?: number;
    antenna_sinr_db?: number;
    cfo_hz?: number;
    clock_ppm?: number;
    degrees?: number[];
    /** Since the moment before. */
    frames_ok: number;
    frames_bad: number;
    bytes?: number;
    /** Live only. */
    bits_per_s?: number;
    seen_ms?: number;
}

/** The large figure. */
interface Headline { title: string; sinr_db: number; change_db: number; best: string; stale: boolean }

interface ReportNode {
    name: string;
    start?: Fields;
    status?: Fields;
    summary?: Fields;
    history: Moment[];
    users: Fields[];
    packets_missing?: number;
}

interface RunReport {
    start: Fields;
    summary?: Fields;
    cut: boolean;
    nodes: ReportNode[];
    points: Fields[];
}
