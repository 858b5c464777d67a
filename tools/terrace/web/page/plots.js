// Throughput, hit rate, the hot tier and space over time, drawn by Chart.js.
import {ask} from './api.js';
import {byId, element, show, tag} from './dom.js';
import {date, duration, size} from './format.js';

/**
 * @typedef {{label: string, colour: string, dashed?: boolean, value: (point: Point) => number | null}} Line
 * @typedef {{id: string, title: string, unit: (value: number) => string, most?: number, lines: Line[],
 *            summary: (last: Point, past: PoolHistory) => string}} Plot
 */

/** @type {(bytes: number, point: Point) => number | null} */
const rate = (bytes, {seconds}) => seconds > 0 ? bytes / seconds : null;
/** @param {Point} point */
const hitRate = ({hot_reads: hot, cold_reads: cold}) => hot + cold > 0 ? 100 * hot / (hot + cold) : null;

/** @type {Plot[]} */
const PLOTS = [
  {
    id: 'throughput', title: 'Throughput of the disks', unit: (value) => `${size(value)}/s`,
    lines: [
      {label: 'Read', colour: 'striped', value: (point) => rate(point.read_bytes, point)},
      {label: 'Written', colour: 'mirrored', dashed: true, value: (point) => rate(point.written_bytes, point)},
    ],
    summary: (last) => `${size(rate(last.read_bytes, last) ?? 0)}/s read, ${size(rate(last.written_bytes, last) ?? 0)}/s written`,
  },
  {
    id: 'hits', title: 'Hit rate', unit: (value) => `${Math.round(value)}%`, most: 100,
    lines: [{label: 'Reads from the hot tier', colour: 'whole', value: hitRate}],
    summary: (last) => hitRate(last) === null ? 'no reads just now' : `${Math.round(hitRate(last) ?? 0)}% of reads`,
  },
  {
    id: 'hot', title: 'Hot tier', unit: size,
    lines: [
      {label: 'Used', colour: 'mirrored', value: (point) => point.hot_used_bytes},
      {label: 'Size', colour: 'parity', dashed: true, value: (point) => point.hot_size_bytes},
    ],
    summary: (last) => `${size(last.hot_used_bytes)} of ${size(last.hot_size_bytes)}`,
  },
  {
    id: 'space', title: 'Space', unit: size,
    lines: [
      {label: 'Used', colour: 'striped', value: (point) => point.used_bytes},
      {label: 'Size', colour: 'parity', dashed: true, value: (point) => point.used_bytes + point.available_bytes},
    ],
    summary: (last, past) => last.available_bytes === 0 ? 'full' :
        past.full_in_seconds !== null ? `full in about ${duration(past.full_in_seconds)}, at this rate` :
        past.day.points.length < 12 && past.month.points.length < 12 ? 'too early to tell when it will be full' : 'not filling up',
  },
];

// How long each is, and how far apart its marks are, in seconds.
const PERIODS = {hour: [3600, 900], day: [86400, 6 * 3600], month: [30 * 86400, 7 * 86400]};

/** @type {Map<string, Chart>} */
const charts = new Map();
/** @type {PoolHistory | undefined} */
let past;

/** @param {string} token */
const colour = (token) => getComputedStyle(document.documentElement).getPropertyValue(`--${token}`).trim();

/** @type {(line: Line, series: Series) => object} */
function dataset(line, {points, step_seconds: step}) {
  // A null breaks the line, where nothing was recorded.
  const data = points.flatMap((point, index) => [
    ...(index > 0 && point.time - points[index - 1].time > 2 * step ? [{x: point.time - step, y: null}] : []),
    {x: point.time, y: line.value(point)},
  ]);
  /** @param {number} index */
  const isAlone = (index) => (data[index - 1]?.y ?? null) === null && (data[index + 1]?.y ?? null) === null;
  return {
    label: line.label, data, borderColor: colour(line.colour), backgroundColor: `${colour(line.colour)}26`, fill: !line.dashed,
    borderDash: line.dashed ? [5, 3] : [], borderWidth: 1.75, pointRadius: data.map((_, index) => isAlone(index) ? 2 : 0),
  };
}

/** @type {(plot: Plot, period: keyof PERIODS, now: number, highest: number) => object} */
function options(plot, period, now, highest) {
  const [span, apart] = PERIODS[period];
  const offset = 60 * new Date().getTimezoneOffset();
  const lastMark = now - (now - offset) % Math.min(apart, 86400);
  const marks = [4, 3, 2, 1, 0].map((back) => ({value: lastMark - back * apart})).filter((mark) => mark.value >= now - span);
  /** @param {number} time */
  const label = (time) => new Date(1000 * time).toLocaleString([], period === 'month' ? {month: 'short', day: 'numeric'} : {timeStyle: 'short'});
  // Steps that are round in binary units.
  const stepSize = plot.most ? plot.most / 4 : 2 ** Math.ceil(Math.log2(Math.max(highest, 4096) / 5));
  const ticks = {color: colour('quiet'), maxRotation: 0};
  return {
    animation: false, maintainAspectRatio: false, parsing: false, interaction: {mode: 'index', intersect: false},
    scales: {
      x: {
        type: 'linear', min: now - span, max: now, grid: {display: false, borderColor: colour('line')}, ticks: {...ticks, callback: label},
        afterBuildTicks: (/** @type {{ticks: object[]}} */ axis) => void (axis.ticks = marks),
      },
      y: {
        min: 0, max: plot.most ?? stepSize * Math.max(Math.ceil(highest / stepSize), 2),
        grid: {color: colour('line'), drawBorder: false}, ticks: {...ticks, stepSize, callback: plot.unit},
      },
    },
    plugins: {
      legend: {position: 'bottom', align: 'end', labels: {color: colour('quiet'), boxWidth: 22, boxHeight: 0}},
      tooltip: {
        callbacks: {
          title: (/** @type {ChartItem[]} */ items) => items.length ? date(items[0].parsed.x) : '',
          label: (/** @type {ChartItem} */ item) => `${item.dataset.label}: ${plot.unit(item.parsed.y)}`,
        },
      },
    },
  };
}

/** @type {(plot: Plot, known: PoolHistory, period: keyof PERIODS) => void} */
function drawPlot(plot, known, period) {
  const last = known.hour.points[known.hour.points.length - 1];
  const summary = last ? plot.summary(last, known) : '';
  show(`${plot.id}-summary`, summary);
  byId(plot.id).setAttribute('aria-label', `${plot.title} over the last ${period}. Now: ${summary}`);
  const series = known[period];
  const highest = Math.max(0, ...plot.lines.flatMap((line) => series.points.map((point) => line.value(point) ?? 0)));
  const chart = charts.get(plot.id) ?? new Chart(byId(plot.id), {type: 'line', options: {maintainAspectRatio: false}});
  charts.set(plot.id, chart);
  chart.data = {datasets: plot.lines.map((line) => dataset(line, series))};
  chart.options = options(plot, period, known.time, highest);
  chart.update();
}

function draw() {
  if (!past) return;
  if (typeof Chart === 'undefined') return show('plot-grid', tag('p.quiet', 'The plots need Chart.js: install the package libjs-chart.js.'));
  if (charts.size === 0) {
    show('plot-grid', PLOTS.map(({id, title}) => tag('figure',
        tag('figcaption.heading', tag('h3', title), element('span.quiet.small', {id: `${id}-summary`})),
        tag('div.plot', element('canvas', {id, role: 'img'})))));
  }
  const period = /** @type {HTMLInputElement} */ (document.querySelector('#ranges :checked')).value;
  for (const plot of PLOTS) drawPlot(plot, past, /** @type {keyof PERIODS} */ (period));
}

/** @param {number} now the server's time */
export async function showPlots(now) {
  if (past && Math.abs(now - past.time) < past.hour.step_seconds && past.hour.points.length > 0) return;
  past = await ask('history');
  draw();
}

byId('ranges').addEventListener('change', draw);
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', draw);
