// "What if I add a disk of this size?", by the figures of `terrace plan`.
import {ask} from './api.js';
import {byId, show, tag} from './dom.js';
import {size} from './format.js';

/** @param {string} id */
const typed = (id) => /** @type {HTMLInputElement} */ (byId(id)).value;

/** @type {(now: Plan | null, then: Plan | null) => import('./dom.js').Child[]} */
function comparison(now, then) {
  if (!then) return ['There would still be too few disks for the redundancy.'];
  const gain = then.usable_bytes - (now?.usable_bytes ?? 0);
  const added = then.raw_bytes - (now?.raw_bytes ?? 0);
  const stripes = then.levels.map((level) => `${level.data_shards}+${level.parity_shards}`).join(', ');
  return [
    'The pool would hold ', tag('strong', `${size(gain)} more`), `, about ${size(then.usable_bytes)} in all, in stripes of ${stripes}. `,
    now && gain < 0.95 * added && tag('span.quiet', 'Part of it would count only with a further large disk. '),
    tag('span.quiet', 'Striped data that is there already needs a restripe for all of that.'),
  ];
}

byId('what-if').addEventListener('submit', async (event) => {
  event.preventDefault();
  try {
    const add = Number(typed('added-size')).toFixed(3) + typed('added-unit');
    show('what-if-answer', comparison(await ask('plan'), await ask('plan', {add})));
  } catch (error) {
    show('what-if-answer', `That could not be worked out: ${/** @type {Error} */ (error).message}.`);
  }
});
