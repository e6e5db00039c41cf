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
    /** Chooses the colour, dash and mark. Default: the series' place. */
    look?: number;
}

interface Axes {
    x: string;
    y: string;
    xScale?: Fields;
    yScale?: Fields;
    /** A line breaks where its points are further apart than this. */
    maxGap?: number;
    square?: boolean;
    /** Default: if there are several series. */
    legend?: boolean;
}

/** x and y turn values into pixels. */
type Painter = (ctx: CanvasRenderingContext2D, x: (value: number) => number, y: (value: number) => number) => void;

/** A moment of a node's history. */
interface Moment {
    time_s: number;
    sinr_db?: number;
    antenna_sinr_db?: number;
    cfo_hz?: number;
    clock_ppm?: number;
    degrees?: number[];
    tracks?: Fields[];
    stream_sinr_db?: number[];
    /** Since the moment before. */
    frames_ok: number;
    frames_bad: number;
    bytes?: number;
    /** Live only. */
    bits_per_s?: number;
    seen_ms?: number;
}

interface UserPast { user: number; up: Fields[]; down: Fields[] }

/** What is plotted over time. `rates` has bits_per_s. The next three are statuses, or parts of them. */
interface Past {
    history: Moment[];
    rates: Moment[];
    spectra: Fields[];
    links: Fields[];
    allocations: Fields[];
    users: UserPast[];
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
    statuses?: Fields[];
    links?: Fields[];
    allocations?: Fields[];
    packets_missing?: number;
}

interface RunReport {
    start: Fields;
    summary?: Fields;
    cut: boolean;
    nodes: ReportNode[];
    points: Fields[];
}
