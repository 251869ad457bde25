// Strings only ever become text nodes here, so nothing from a signal or a device can be markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} [className]
 * @param {Child[]} children
 */
export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  fill(node, ...children);
  return node;
}

/** @param {Element} node @param {Child[]} children */
export function fill(node, ...children) {
  node.replaceChildren(...children.flatMap((child) => child || []));
}

/** @template {Element} T @param {string} id @param {new () => T} kind */
export function typed(id, kind) {
  const node = document.getElementById(id);
  if (!(node instanceof kind)) throw new Error(`the page has no ${kind.name} #${id}`);
  return node;
}

/** @param {string} id */
export const byId = (id) => typed(id, HTMLElement);
/** @param {string} id */
export const input = (id) => typed(id, HTMLInputElement);
/** @param {string} id */
export const select = (id) => typed(id, HTMLSelectElement);

/** @param {string} text @param {"" | "good" | "warn" | "bad"} [tone] */
export const badge = (text, tone = "") => el("span", `badge ${tone}`, text);

/** @param {string} label @param {() => void} action @param {string} [className] */
export function button(label, action, className) {
  const node = el("button", className, label);
  node.type = "button";
  node.addEventListener("click", action);
  return node;
}

/** @param {[string, string][]} pairs */
export const facts = (pairs) =>
  el("dl", "facts", ...pairs.map(([name, value]) => el("div", "", el("dt", "", name), el("dd", "", value))));

/**
 * Like `replaceChildren`, but nodes that stay are not moved, so they keep their focus and selection.
 * @param {Element} parent
 * @param {Element[]} nodes
 */
export function arrange(parent, nodes) {
  const wanted = new Set(nodes);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const node of nodes) {
    if (node === next) next = node.nextElementSibling;
    else parent.insertBefore(node, next);
  }
}

/**
 * A polled list. Only items that changed are drawn again, and the keyboard keeps its place in them.
 * @template T
 * @param {HTMLElement} parent
 * @param {(item: T) => string} keyOf
 * @param {(item: T) => HTMLElement} draw
 * @returns {(items: T[]) => void}
 */
export function keyedList(parent, keyOf, draw) {
  /** @type {Map<string, {json: string, node: HTMLElement}>} */
  let shown = new Map();
  return (items) => {
    const before = shown;
    shown = new Map();
    let refocus;
    for (const item of items) {
      const json = JSON.stringify(item);
      const old = before.get(keyOf(item));
      const node = old?.json === json ? old.node : draw(item);
      shown.set(keyOf(item), { json, node });
      if (!old || old.node === node) continue;
      const place = [...old.node.querySelectorAll("button")].findIndex((one) => one.matches(":focus"));
      refocus ??= node.querySelectorAll("button")[place];
    }
    arrange(
      parent,
      Array.from(shown.values(), (one) => one.node),
    );
    refocus?.focus();
  };
}
