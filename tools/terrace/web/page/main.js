// Keeps the page up to date, for as long as it is in sight.
import './what_if.js';

import {ask, setToken, takeTokenFromAddress} from './api.js';
import {showDisks} from './disks.js';
import {byId, show} from './dom.js';
import {showFiles} from './files.js';
import {showHealth, showTrouble} from './health.js';
import {showHierarchy} from './hierarchy.js';
import {showJobs, showQuotas, showSnapshots} from './lists.js';
import {showPlots} from './plots.js';

const PAUSE_MS = 2000;

/** @param {Overview} overview */
async function showOverview(overview) {
  const {status, stats, trouble} = overview;
  // Old figures must not pass for the present ones.
  byId('details').hidden = !stats;
  if (!status) return showTrouble(trouble ?? {kind: 'unreachable', message: ''});
  showHealth(overview, status);
  if (!stats) return;
  showHierarchy(stats);
  showDisks(status, stats, overview.plan ?? null);
  showJobs(status);
  showSnapshots(overview.snapshots);
  showQuotas(status.quotas);
  byId('unlock').hidden = overview.shows_names;
  showFiles(status, overview.shows_names);
  await showPlots(overview.time);
}

async function refresh() {
  const overview = await ask('overview').catch(() => null);
  await showOverview(overview ?? {time: 0, shows_names: false, trouble: {kind: 'offline', message: ''}});
  return overview;
}

async function keepRefreshing() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keepRefreshing, PAUSE_MS);
  }
}

byId('unlock').addEventListener('submit', async (event) => {
  event.preventDefault();
  const input = /** @type {HTMLInputElement} */ (byId('token'));
  setToken(input.value.trim());
  input.value = '';
  const isRight = (await refresh())?.shows_names;
  if (!isRight) setToken('');
  show('unlock-answer', !isRight && 'That is not the token.');
  byId('browser').querySelector('button')?.focus();
});
addEventListener('hashchange', takeTokenFromAddress);
document.addEventListener('visibilitychange', () => document.hidden || refresh());
takeTokenFromAddress();
keepRefreshing();
