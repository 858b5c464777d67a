// Numbers and names in words, as the terrace command writes them.

/** @type {(bytes: number, base: number, units: string[]) => string} */
function scaled(bytes, base, units) {
  let unit = 0;
  for (; bytes >= 999.5 && unit < units.length - 1; ++unit) bytes /= base;
  return `${bytes.toFixed(unit === 0 || bytes >= 99.95 ? 0 : bytes >= 9.995 ? 1 : 2)}\u00a0${units[unit]}`;
}

/** @param {number} bytes */
export const size = (bytes) => scaled(bytes, 1024, ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB']);

/** @type {(part: number, whole: number) => number} */
export const share = (part, whole) => whole > 0 ? Math.min(part / whole, 1) : 0;

/** @type {(part: number, whole: number) => string} */
export const percent = (part, whole) => `${Math.floor(100 * share(part, whole))}%`;

/** @type {(count: number, noun: string) => string} */
export const countOf = (count, noun) => `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;

/** @param {number} seconds */
export function duration(seconds) {
  /** @type {[number, string][]} */
  const units = [[365 * 86400, 'year'], [30 * 86400, 'month'], [86400, 'day'], [3600, 'hour'], [60, 'minute']];
  const [length, name] = units.find(([unit]) => seconds >= 1.5 * unit) ?? [1, 'second'];
  return countOf(Math.max(Math.round(seconds / length), 1), name);
}

/** @param {number} time in seconds since 1970 */
export const date = (time) => new Date(1000 * time).toLocaleString([], {dateStyle: 'medium', timeStyle: 'short'});

/**
 * Control characters, and those that turn text around, are spelt out.
 * @param {string} text
 */
export function printable(text) {
  /** @param {string} letter */
  const spell = (letter) => [...new TextEncoder().encode(letter)].map((byte) => `\\x${byte.toString(16).padStart(2, '0')}`).join('');
  return text.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, spell);
}
