// Jobs, snapshots and quotas.
import {element, show, tag} from './dom.js';
import {countOf, date, duration, percent, printable, share, size} from './format.js';
import {gauge, icon, name} from './parts.js';

const MOST_ROWS = 100;

/** @type {(label: string, items: HTMLElement[], count?: number) => HTMLElement} */
const rows = (label, items, count = items.length) => element('ul.rows', {tabindex: '0', 'aria-label': label}, items,
    count > items.length && tag('li.quiet', `and ${count - items.length} more`));

/** @type {(what: string, command: string) => HTMLElement} */
const none = (what, command) => tag('p.quiet', what, tag('code', command));

/** @type {(job: Job, paused: boolean) => HTMLElement} */
export function jobRow({id, kind, done_bytes: done, total_bytes: total, seconds_left: left, message}, paused) {
  const outlook = paused ? 'paused' : message || (left === null ? '' : `${duration(left)} left`);
  return tag('li',
      tag('p.spread', tag('strong', `${kind[0].toUpperCase()}${kind.slice(1)} `, tag('span.quiet.small', `job ${id}`)), tag('span', percent(done, total))),
      gauge(done, total),
      tag('p.quiet.small', `${size(done)} of ${size(total)}`, outlook && ` · ${printable(outlook)}`));
}

/** @param {Status} status */
export function showJobs({jobs, jobs_paused: paused, policy_queue: queued}) {
  const items = jobs.map((job) => jobRow(job, paused));
  if (queued > 0) items.push(tag('li', tag('strong', 'Applying a policy'), tag('p.quiet.small', `${countOf(queued, 'name')} to go`)));
  show('jobs', items.length ? rows('Jobs', items) : tag('p.quiet', paused ? 'Background work is paused.' : 'Nothing is running.'));
}

/** @param {Snapshots | undefined} all */
export function showSnapshots(all) {
  if (!all?.snapshots.length) return show('snapshots', none('There are none. To take them on a schedule, set ', 'snapshot-keep'));
  const newest = all.snapshots.slice(-MOST_ROWS).reverse();
  show('snapshots',
      tag('p.lead', `${countOf(all.snapshots.length, 'snapshot')}, holding `, tag('strong', size(all.held_bytes)),
          all.freeing_bytes > 0 && tag('span.quiet', ` · ${size(all.freeing_bytes)} being freed`)),
      rows('Snapshots', newest.map((one) => tag('li',
          tag('p.spread', name(one.name), tag('span.small', `${size(one.unique_bytes)} alone`)),
          tag('p.quiet.small', date(one.created_at), one.automatic && ' · automatic'))), all.snapshots.length));
}

/** @param {Quota} quota */
const shareUsed = (quota) => Math.max(...[[quota.used_bytes, quota.size_bytes], [quota.used_files, quota.files]].map(
    ([used, limit]) => limit === null ? 0 : limit === 0 ? 1 : share(used ?? 0, limit)));

/** @param {Quota} quota */
function quotaRow(quota) {
  const used = shareUsed(quota);
  const tone = used >= 0.9 ? 'warn' : '';
  return tag('li',
      tag('p.spread', name(quota.path), tag(`span.${tone}`, tone && [icon('warn'), ' '], percent(used, 1))),
      gauge(used, 1, tone),
      tag('p.quiet.small', size(quota.used_bytes), quota.size_bytes !== null && ` of ${size(quota.size_bytes)}`, ' · ',
          quota.files === null ? countOf(quota.used_files, 'file') : `${quota.used_files.toLocaleString('en')} of ${countOf(quota.files, 'file')}`));
}

/** @param {Quota[]} quotas */
export function showQuotas(quotas) {
  const fullest = [...quotas].sort((one, other) => shareUsed(other) - shareUsed(one)).slice(0, MOST_ROWS);
  show('quotas', quotas.length ? rows('Quotas', fullest.map(quotaRow), quotas.length) : none('There are none. To limit a directory, run ', 'terrace quota'));
}
