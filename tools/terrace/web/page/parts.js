// What the sections have in common.
import {element, tag} from './dom.js';
import {printable, share, size} from './format.js';

const RING = 'M12 2.5a9.5 9.5 0 1 0 0 19 9.5 9.5 0 0 0 0-19z';
const ICONS = {
  good: `${RING}M7.5 12.5l3 3 6-6.5`,
  warn: 'M12 3 22 20.5H2zM12 10v4.5M12 17.5v.01',
  bad: 'M8 2.5h8L21.5 8v8L16 21.5H8L2.5 16V8zM9 9l6 6M15 9l-6 6',
  gone: `${RING}M5.5 18.5l13-13`,
  notice: `${RING}M12 11v6M12 7.5v.01`,
  asleep: 'M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5z',
  down: 'M12 4v16M5.5 13.5 12 20l6.5-6.5',
  up: 'M12 20V4M5.5 10.5 12 4l6.5 6.5',
  folder: 'M3 5.5h6.5l2 2.5H21v11H3z',
};

/** @param {keyof ICONS} name */
export function icon(name) {
  const svg = document.createElementNS('http://www.w3.org/2000/svg', 'svg');
  const path = svg.appendChild(document.createElementNS(svg.namespaceURI, 'path'));
  path.setAttribute('d', ICONS[name]);
  const attributes = {
    'class': 'icon', 'viewBox': '0 0 24 24', 'aria-hidden': 'true', 'fill': 'none', 'stroke': 'currentColor',
    'stroke-width': '2', 'stroke-linecap': 'round', 'stroke-linejoin': 'round',
  };
  for (const [key, value] of Object.entries(attributes)) svg.setAttribute(key, value);
  return svg;
}

/** @param {string} text a user's */
export const name = (text) => tag('bdi', printable(text));

/** @param {string} kind */
export const swatch = (kind) => tag(`span.swatch.${kind}`);

/** @param {string[]} kinds */
export const legend = (kinds) => tag('ul.legend', kinds.map((kind) => tag('li', swatch(kind), kind)));

/**
 * @param {Record<string, number>} parts bytes by kind
 * @param {number} whole
 */
export function bar(parts, whole, classes = '') {
  const shown = Object.entries(parts).filter(([, bytes]) => bytes > 0);
  const label = shown.map(([kind, bytes]) => `${size(bytes)} ${kind}`).join(', ');
  return element(`div.bar.${classes}`, {role: 'img', 'aria-label': label || 'empty', title: label},
      shown.map(([kind, bytes]) => element(`span.${kind}`, {style: `width: ${100 * share(bytes, whole)}%`})));
}

/**
 * Beside words that say the same.
 * @type {(part: number, whole: number, tone?: string) => HTMLElement}
 */
export const gauge = (part, whole, tone = '') => element('div.bar', {'aria-hidden': 'true'},
    part > 0 && element(`span.plain.${tone}`, {style: `width: ${100 * share(part, whole)}%`}));
