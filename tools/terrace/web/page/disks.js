// The disks side by side, cut into their levels, and a card for each.
import {element, show, tag} from './dom.js';
import {countOf, duration, percent, printable, size} from './format.js';
import {gauge, icon, legend, name} from './parts.js';

/** @typedef {{health: DiskHealth, load: DiskLoad | undefined}} Disk */

const TALLEST_REM = 11;

/** @param {number} index */
const levelName = (index) => String.fromCharCode(65 + index % 26);

/** @param {DiskHealth} disk */
const isAway = ({state}) => state === 'missing' || state === 'failed' || state === 'offline';

/**
 * A failure domain. Its fill is drawn from the bottom, though all its levels fill together.
 * @type {(disks: Disk[], tallest: number, levels: Level[]) => HTMLElement}
 */
function column(disks, tallest, levels) {
  /** @param {(load: DiskLoad) => number} part */
  const sum = (part) => disks.reduce((total, {load}) => total + (load ? part(load) : 0), 0);
  const capacity = disks.reduce((total, {health}) => total + health.capacity_bytes, 0);
  /** @param {number} bytes */
  const height = (bytes) => `${100 * bytes / Math.max(capacity, 1)}%`;
  const fill = {
    striped: sum((load) => load.coded_bytes - load.whole_bytes - load.parity_bytes),
    whole: sum((load) => load.whole_bytes),
    parity: sum((load) => load.parity_bytes),
    mirrored: sum((load) => load.hot_bytes),
  };
  const isHot = disks.every(({health}) => health.class === 'hot');
  const isLeaving = disks[0].health.leaving;
  const own = isHot || isLeaving ? [] : levels.filter((level) => level.ceiling_bytes <= capacity);
  const top = own[own.length - 1]?.ceiling_bytes ?? capacity;
  /** @type {(from: number, to: number, text: string, kind?: string) => HTMLElement} */
  const slice = (from, to, text, kind = '') =>
    element(`div.level.${kind}`, {style: `bottom: ${height(from)}; height: ${height(to - from)}`}, text);
  return tag('div.domain',
      element(`div.column.${disks.some(({health}) => isAway(health)) ? 'away' : ''}`,
          {style: `height: ${Math.max(TALLEST_REM * capacity / tallest, 1.2)}rem`},
          Object.entries(fill).map(([kind, bytes]) => element(`span.${kind}`, {style: `height: ${height(bytes)}`})),
          own.map((level, index) => slice(level.floor_bytes, level.ceiling_bytes, levelName(index))),
          (isHot || isLeaving) && slice(0, capacity, isLeaving ? 'leaving' : 'hot'),
          top < 0.98 * capacity && slice(top, capacity, 'unusable', 'unusable')),
      tag('p', tag('strong', disks.map(({health}) => health.id).join('+')), tag('span.quiet.wide', ` · ${size(capacity)}`)));
}

/** @param {DiskLoad} load */
function sleep({may_be_asleep: asleep, idle_seconds: idle, woken_by: waking}) {
  const by = waking && (waking.job ?? `${waking.program ?? 'a program'}${waking.path ? `, for ${waking.path}` : ''}`);
  return tag('p.quiet.small', asleep ? [icon('asleep'), ` May be asleep: idle for ${duration(idle)}`] : 'Awake',
      by && [' · last woken by ', name(by)]);
}

/** @param {Disk} disk */
function card({health, load}) {
  const errors = health.read_errors + health.write_errors + health.checksum_errors;
  const warns = Boolean(health.smart?.warning);
  const tone = health.state === 'missing' || health.state === 'failed' ? 'bad' :
      health.state !== 'online' || errors > 0 || warns || health.note ? 'warn' : 'good';
  const temperature = isAway(health) ? null : health.smart?.temperature_celsius;
  return tag(`li.disk.${tone}`,
      tag('div.spread', tag('h3', `Disk ${health.id}`, health.class !== 'any' && tag('span.quiet.small', ` · ${health.class}`)),
          tag('span.badge', icon(tone), ` ${warns && health.state === 'online' ? 'may fail soon' : health.state}`)),
      tag('p.quiet.small', name(health.path)),
      gauge(health.used_bytes, health.capacity_bytes),
      tag('p.spread.small', tag('span', `${percent(health.used_bytes, health.capacity_bytes)} of ${size(health.capacity_bytes)}`),
          tag('span', typeof temperature === 'number' && `${temperature}\u00a0°C · `, errors > 0 ? tag('strong', countOf(errors, 'error')) : 'no errors')),
      errors > 0 && tag('p.small', `${health.read_errors} reading, ${health.write_errors} writing, ${health.checksum_errors} of checksums`),
      health.note && tag('p.small', printable(health.note)),
      health.drives.map((drive) => tag('p.small', name(drive.model), ' ', tag('code', name(drive.serial)))),
      load && !isAway(health) && sleep(load));
}

/** @type {(status: Status, stats: Stats, plan: Plan | null) => void} */
export function showDisks(status, stats, plan) {
  const disks = status.disks.map((health) => ({health, load: stats.disks.find((load) => load.id === health.id)}));
  /** @param {DiskHealth} disk */
  const columnOf = (disk) => disk.leaving ? disk.id : disk.domain;
  const domains = [...new Set(status.disks.map(columnOf))].map((key) => disks.filter(({health}) => columnOf(health) === key));
  const tallest = Math.max(1, ...domains.map((some) => some.reduce((total, {health}) => total + health.capacity_bytes, 0)));
  const levels = plan?.levels ?? [];
  show('disk-view',
      element('div.rack', {role: 'img', 'aria-label': 'The disks and their levels'}, domains.map((some) => column(some, tallest, levels))),
      tag('div.keys', legend(['mirrored', 'striped', 'whole', 'parity']),
          tag('ul.legend', levels.map((level, index) =>
            tag('li', tag('strong', levelName(index)), ` ${level.data_shards} data + ${level.parity_shards} parity`)))),
      tag('ul.disk-cards', disks.map(card)));
}
