// Builds elements, and brings those on the page up to date. A string only ever becomes text.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @param {string} tag with its classes, as in "p.quiet.small"
 * @param {Record<string, string>} attributes
 * @param {...(Child | Child[])} children
 */
export function element(tag, attributes, ...children) {
  const [name, ...classes] = tag.split('.').filter(Boolean);
  const made = document.createElement(name);
  if (classes.length) made.className = classes.join(' ');
  for (const [key, value] of Object.entries(attributes)) setAttribute(made, key, value);
  made.append(...present(children));
  return made;
}

/** @type {(tag: string, ...children: (Child | Child[])[]) => HTMLElement} */
export const tag = (name, ...children) => element(name, {}, ...children);

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {(Child | Child[])[]} children */
const present = (children) => /** @type {(Node | string)[]} */ (children.flat().filter(Boolean));

/** @type {(target: Element, key: string, value: string) => void} */
function setAttribute(target, key, value) {
  // The page's security policy forbids the attribute, and allows the property.
  if (key === 'style' && target instanceof HTMLElement) target.style.cssText = value;
  else target.setAttribute(key, value);
}

/** @type {(old: Node, wanted: Node[]) => void} */
function patchChildren(old, wanted) {
  while (old.childNodes.length > wanted.length) old.lastChild?.remove();
  wanted.forEach((child, index) => {
    const current = old.childNodes[index];
    if (!current) old.appendChild(child);
    else if (current.nodeName !== child.nodeName) old.replaceChild(child, current);
    else if (!current.isEqualNode(child)) patch(current, child);
  });
}

/** @type {(old: Node, wanted: Node) => void} */
function patch(old, wanted) {
  if (!(old instanceof Element && wanted instanceof Element)) {
    old.nodeValue = wanted.nodeValue;
    return;
  }
  for (const key of old.getAttributeNames()) {
    if (!wanted.hasAttribute(key)) old.removeAttribute(key);
  }
  for (const {name, value} of wanted.attributes) setAttribute(old, name, value);
  patchChildren(old, [...wanted.childNodes]);
}

/**
 * Changes only what differs, so that the focus, a selection and a scrolled list stay as they are.
 * @type {(id: string, ...children: (Child | Child[])[]) => void}
 */
export function show(id, ...children) {
  patchChildren(byId(id), [...tag('div', ...children).childNodes]);
}

/**
 * Calls `handle` for each click on a button with this data-action.
 * @type {(action: string, handle: (button: HTMLElement) => void) => void}
 */
export function onAction(action, handle) {
  document.addEventListener('click', ({target}) => {
    const button = target instanceof Element && target.closest(`[data-action="${action}"]`);
    if (button instanceof HTMLElement) handle(button);
  });
}
