// The top of the page: whether all is well, and what to do if not.
import {byId, element, onAction, show, tag} from './dom.js';
import {countOf, duration, printable, size} from './format.js';
import {jobRow} from './lists.js';
import {gauge, icon, name} from './parts.js';

const STATES = /** @type {const} */ ({
  healthy: ['good', 'Healthy'],
  degraded: ['warn', 'Degraded'],
  damaged: ['bad', 'Damaged'],
});

const REPAIRS = ['rebuild', 'replace', 'remove'];

const TROUBLES = {
  unmounted: ['Not mounted', 'The page goes on by itself once the pool is mounted.'],
  dead: ['The daemon has died', 'What was synced is kept. Mount the pool again.'],
  silent: ['The daemon is silent', 'It may be stopped, or the machine overloaded. Programs that use the pool are waiting too.'],
  unreachable: ['The daemon cannot be reached', ''],
  offline: ['No connection', 'The web server does not answer, so nothing is known of the pool. The page keeps trying.'],
};

/** @param {Status} status */
function protection({state, failures_tolerated: spare, disks, fresh}) {
  const unit = new Set(disks.map((disk) => disk.domain)).size < disks.length ? 'failure domain' : 'disk';
  if (!fresh) return 'This report may be out of date.';
  if (state === 'damaged') return 'Some data cannot be read.';
  if (spare > 0) return `Survives the loss of any ${countOf(spare, state === 'healthy' ? unit : `more ${unit}`)}.`;
  return `The loss of ${state === 'healthy' ? 'any' : 'another'} disk can lose data.`;
}

/** @param {Finding} finding */
function findingRow({severity, problem, advice, command}) {
  const tone = severity === 'notice' ? 'notice' : STATES[severity][0];
  return tag(`li.finding.${tone === 'notice' ? 'gone' : tone}`, icon(tone), tag('div',
      tag('p', tag('span.unseen', severity === 'notice' ? 'Notice: ' : 'Problem: '), tag('strong', printable(problem))),
      advice && tag('p.quiet', printable(advice)),
      command && tag('p.command', tag('code', printable(command)),
          element('button', {'data-action': 'copy', 'aria-label': 'Copy the command'}, 'Copy'))));
}

/** @type {(status: Status, showsNames: boolean) => HTMLElement} */
function damagedFiles({damaged_files: files, damaged_files_complete: complete}, showsNames) {
  const shown = files.slice(0, 200);
  return tag('li.finding.bad', icon('bad'), tag('div',
      tag('p', tag('strong', `Damaged files: ${complete ? '' : 'at least '}${files.length.toLocaleString('en')}`)),
      !showsNames && tag('p.quiet', 'Their names take ', element('a', {href: '#files'}, 'the token'), '.'),
      showsNames && element('ul.damage', {tabindex: '0', 'aria-label': 'Damaged files'},
          shown.map((path) => tag('li', tag('code', name(path)))),
          files.length > shown.length && tag('li.quiet', 'and more, which ', tag('code', 'terrace status -v'), ' lists'))));
}

/** @type {(status: Status, now: number) => HTMLElement} */
function facts({total_bytes: total, available_bytes: free, scrubbed_at: scrubbed, disks, writable}, now) {
  /** @type {(term: string, ...value: import('./dom.js').Child[]) => HTMLElement} */
  const fact = (term, ...value) => tag('div', tag('dt', term), tag('dd', ...value));
  const online = disks.filter((disk) => disk.state === 'online' || disk.state === 'draining').length;
  return tag('dl.facts',
      writable ? fact(`${size(total - free)} used of ${size(total)}`, `${size(free)} free`, gauge(total - free, total, free < total / 20 ? 'warn' : 'usual')) :
                 fact('Writing', 'Read-only'),
      fact('Disks', `${online} of ${disks.length} online`),
      fact('Last scrub', scrubbed === null ? 'Never' : `${duration(now - scrubbed)} ago`));
}

/** @type {(tone: 'good' | 'warn' | 'bad' | 'gone', word: string, line: string) => HTMLElement} */
const stateOf = (tone, word, line) => tag('div.state', icon(tone), tag('div', tag('h2', word), tag('p', line)));

/** @type {(pool: string, word: string) => void} */
function announce(pool, word) {
  document.title = `${word} · ${printable(pool)}`;
  show('announcement', word);
}

/** @type {(overview: Overview, status: Status) => void} */
export function showHealth(overview, status) {
  const [tone, word] = STATES[status.state];
  announce(status.name, word);
  show('title', tag('h1', name(status.name)), tag('p.quiet.small', name(status.mount_point)));
  show('health', tag(`div.card.verdict.${tone}`,
      tag('div.summary', stateOf(tone, word, protection(status)), facts(status, overview.time)),
      tag('ul', status.findings.map(findingRow), status.damaged_files.length > 0 && damagedFiles(status, overview.shows_names)),
      tag('ul.repairs.usual', status.jobs.filter(({kind}) => REPAIRS.includes(kind)).map((job) => jobRow(job, status.jobs_paused)))));
}

/** @param {Trouble} trouble */
export function showTrouble({kind, message}) {
  const [word, advice] = TROUBLES[kind];
  const tone = kind === 'dead' ? 'bad' : kind === 'silent' ? 'warn' : 'gone';
  announce(byId('title').querySelector('h1')?.textContent ?? '', word);
  show('health', tag(`div.card.verdict.${tone}`, stateOf(tone, word, advice),
      message && tag('p.finding.quiet', `${printable(message[0].toUpperCase() + message.slice(1))}.`)));
}

onAction('copy', async (button) => {
  const code = /** @type {Element} */ (button.previousElementSibling);
  getSelection()?.selectAllChildren(code);
  // Without TLS the clipboard is there only on loopback. The text is selected in any case.
  const copied = await navigator.clipboard?.writeText(code.textContent ?? '').then(() => true, () => false);
  button.textContent = copied || document.execCommand('copy') ? 'Copied' : 'Selected';
});
