// The tiers as a picture: how much each holds, what that costs, and what moves between them.
import {show, tag} from './dom.js';
import {countOf, percent, size} from './format.js';
import {bar, gauge, icon, legend, swatch} from './parts.js';

/** @type {(title: import('./dom.js').Child[], bytes: number, ...notes: string[]) => HTMLElement} */
const tile = (title, bytes, ...notes) =>
  tag('div.tile', tag('p', title), tag('p.figure', size(bytes)), notes.map((note) => note && tag('p.quiet.small', note)));

/** @type {(kind: string, title: string, bytes: number, raw: number, what: string) => HTMLElement} */
const tierTile = (kind, title, bytes, raw, what) =>
  tile([swatch(kind), title], bytes, what, bytes > 0 ? `Takes ${(raw / bytes).toFixed(2)}× on disk` : '');

/** @type {(direction: 'up' | 'down', text: string) => HTMLElement} */
const move = (direction, text) => tag('li', icon(direction), ` ${text}`);

/** @type {{time: number, bytes: number} | undefined} */
let lastMoved;

/** @param {number} bytes moved since the mount */
function movingNow(bytes) {
  const before = lastMoved;
  lastMoved = {time: performance.now() / 1000, bytes};
  return before && bytes > before.bytes ? `moving ${size((bytes - before.bytes) / (lastMoved.time - before.time))}/s` : '';
}

/** @param {Stats} stats */
export function showHierarchy(stats) {
  const {mirrored, cached, coded} = stats.tiers;
  const {counters, whole_bytes: whole} = stats;
  const striped = coded.bytes + cached.bytes - whole;
  /** @param {(disk: DiskLoad) => number} part */
  const sum = (part) => stats.disks.reduce((total, disk) => total + part(disk), 0);
  const wholeRaw = sum((disk) => disk.whole_bytes + disk.parity_bytes);
  const moving = movingNow(counters.moved_bytes);
  show('hierarchy',
      bar({mirrored: mirrored.bytes, striped, whole}, mirrored.bytes + striped + whole, 'thick'),
      legend(['mirrored', 'striped', 'whole']),
      tag('div.terraces',
          tag('div',
              tag('div.terrace.upper',
                  tag('div.spread', tag('h3', 'Hot tier: quick to change'),
                      tag('span.quiet.small', `${percent(stats.hot_used_bytes, stats.hot_size_bytes)} of ${size(stats.hot_size_bytes)}`)),
                  gauge(stats.hot_used_bytes, stats.hot_size_bytes),
                  tag('div.tiles',
                      tierTile('mirrored', 'Mirrored', mirrored.bytes, mirrored.raw_bytes, 'New and changed'),
                      tierTile('cached', 'Cached', cached.bytes, stats.hot_used_bytes - mirrored.raw_bytes, 'Copies of coded data'))),
              tag('ul.moves', move('down', countOf(counters.destages, 'destage')), move('down', countOf(counters.demotes, 'demote')),
                  move('up', countOf(counters.promotions, 'promotion')),
                  tag('li.quiet', moving || `${size(counters.moved_bytes)} moved since the mount`)),
              tag('div.terrace', tag('h3', 'Coded: cheap to keep'),
                  tag('div.tiles',
                      tierTile('striped', 'Striped', striped, sum((disk) => disk.coded_bytes) - wholeRaw, 'Across all disks'),
                      tierTile('whole', 'Whole', whole, wholeRaw, 'Each file on one disk')))),
          tag('div.aside',
              tile([swatch('held'), 'Held by snapshots'], stats.snapshot_bytes, 'Old data within these tiers'),
              tile(['Saved'], stats.saved_by_clones_bytes + stats.saved_by_compression_bytes,
                  `${size(stats.saved_by_clones_bytes)} by clones`, `${size(stats.saved_by_compression_bytes)} by compression`),
              tile(['To be given back'], stats.dead_bytes, 'Left by deleting and overwriting'))));
}
