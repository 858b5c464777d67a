// The tree, by size, tier and protection. It is counted only when someone asks, since that reads the catalog.
import {ask} from './api.js';
import {element, onAction, show, tag} from './dom.js';
import {countOf, size} from './format.js';
import {bar, icon, legend, name} from './parts.js';

/** @type {{name: string, inode: number}[]} from the root down; empty until browsing begins */
let trail = [];
/** @type {string[]} */
let damaged = [];
let latestVisit = 0;
/** @type {Listing | undefined} what is on show */
let shown;

/** @param {Sums} sums */
const total = ({bytes}) => bytes.mirrored + bytes.cached + bytes.coded;

/** @type {(sums: Sums, isDamaged: boolean) => import('./dom.js').Child[]} */
function safety({redundancy}, isDamaged) {
  if (isDamaged) return [tag('span.badge.bad', icon('bad'), ' damaged')];
  if (redundancy === 0) return [tag('span.badge.warn', icon('warn'), ' none')];
  return [redundancy === null ? '–' : countOf(redundancy, 'disk')];
}

/** @type {(title: import('./dom.js').Child, sums: Sums, largest: number, isDamaged: boolean) => HTMLElement} */
const row = (title, sums, largest, isDamaged) => tag('tr',
    element('th', {scope: 'row'}, title), tag('td.number', size(total(sums))), tag('td.number.wide', sums.files.toLocaleString('en')),
    tag('td.tiers', bar({mirrored: sums.bytes.mirrored, cached: sums.bytes.cached, coded: sums.bytes.coded}, largest)),
    tag('td.safety', safety(sums, isDamaged)));

/** @param {Listing} listing */
function table({entries, rest}) {
  const largest = Math.max(total(rest), ...entries.map(total));
  const above = trail.slice(1).map((step) => `${step.name}/`).join('');
  const damagedHere = new Set(damaged.filter((path) => path.startsWith(above)).map((path) => path.slice(above.length).split('/')[0]));
  /** @param {Entry} entry */
  const title = (entry) => !entry.directory ? name(entry.name) :
      element('button.link', {'data-action': 'enter', 'data-inode': String(entry.inode), 'data-name': entry.name}, icon('folder'), ' ', name(entry.name));
  return tag('table',
      tag('thead', tag('tr', tag('th', 'Name'), tag('th.number', 'Size'), tag('th.number.wide', 'Files'), tag('th', 'Tiers'), tag('th', 'Outlives'))),
      tag('tbody', entries.map((entry) => row(title(entry), entry, largest, damagedHere.has(entry.name))),
          rest.entries > 0 && row(tag('span.quiet', `${rest.entries.toLocaleString('en')} smaller ones`), rest, largest, false)));
}

/** @param {...(import('./dom.js').Child | import('./dom.js').Child[])} content */
function showUnderTrail(...content) {
  const crumbs = trail.flatMap((step, depth) =>
    [depth > 0 && tag('span.quiet', '/'), element('button.link', {'data-action': 'leave', 'data-depth': String(depth)}, name(step.name))]);
  show('browser', tag('div.heading', tag('div.crumbs', crumbs), element('button', {'data-action': 'recount'}, 'Count again')), ...content);
}

/** @param {Listing} listing */
function showListing(listing) {
  shown = listing;
  showUnderTrail(!listing.complete && tag('p.quiet', `Counting… ${countOf(listing.counted_files ?? 0, 'file')} so far`),
      listing.entries.length ? [table(listing), legend(['mirrored', 'cached', 'coded'])] : listing.complete && tag('p.quiet', 'It is empty.'));
}

/** @param {boolean} afresh */
async function visit(afresh) {
  const own = ++latestVisit;
  const inode = String(trail[trail.length - 1].inode);
  shown = undefined;
  showUnderTrail(tag('p.quiet', 'Counting…'));
  // The button that had the focus may be gone.
  /** @type {HTMLElement | null} */ (document.querySelector('.crumbs > :last-child'))?.focus({preventScroll: true});
  try {
    for (let listing = await ask('browse', afresh ? {inode, afresh: ''} : {inode}); own === latestVisit; listing = await ask('browse', {inode})) {
      showListing(listing);
      if (listing.complete) return;
    }
  } catch (error) {
    if (own === latestVisit) showUnderTrail(tag('p', `It could not be counted: ${/** @type {Error} */ (error).message}.`));
  }
}

/** @type {(status: Status, showsNames: boolean) => void} */
export function showFiles(status, showsNames) {
  damaged = status.damaged_files;
  if (!showsNames) trail = [];
  if (trail.length) return shown && showListing(shown);
  show('browser', showsNames && [
    tag('p.quiet.lead', 'See what takes the space, which tier it is in, and how many disks it outlives. Counting may wake a disk.'),
    element('button', {'data-action': 'enter', 'data-inode': '1', 'data-name': status.name}, 'Browse'),
  ]);
}

onAction('enter', ({dataset}) => {
  trail.push({name: dataset.name ?? '', inode: Number(dataset.inode)});
  visit(false);
});
onAction('leave', ({dataset}) => {
  trail.length = Number(dataset.depth) + 1;
  visit(false);
});
onAction('recount', () => visit(true));
