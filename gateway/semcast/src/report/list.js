// The events that are in view, a page at a time, and the one that is picked.

import { byId, KINDS, make, wordsOf } from "./model.js";

/** @import { Item, Recording } from "./model.js" */

const PAGE_SIZE = 100;

export class List {
  /** @param {Recording} recording @param {(item: Item) => void} onPick */
  constructor(recording, onPick) {
    this.recording = recording;
    this.onPick = onPick;
    /** @type {Item[]} */
    this.items = [];
    this.page = 0;
    /** @type {Item | undefined} */
    this.picked = undefined;
    /** @type {Map<Item, HTMLElement>} */
    this.buttons = new Map();
    byId("previous").addEventListener("click", () => this.turnTo(this.page - 1));
    byId("next").addEventListener("click", () => this.turnTo(this.page + 1));
  }

  /** @param {number} from @param {number} to */
  show(from, to) {
    const isInView = (/** @type {Item} */ item) => item.at <= to && (item.at >= from || item.until > from);
    this.items = this.recording.items.filter((item) => item.isShown && isInView(item));
    this.turnTo(this.pageOfPicked());
  }

  /** @param {Item} item */
  pick(item) {
    this.picked = item;
    if (this.buttons.has(item)) this.markPicked();
    else this.turnTo(this.pageOfPicked());
    const service = item.service === null ? "" : `, service ${this.recording.serviceName(item.service)}`;
    const time = this.recording.hasClock ? ` at ${this.recording.timeOf(item.at)}` : "";
    byId("details-title").textContent = `Event ${item.number + 1}${time}${service}`;
    byId("details").textContent = JSON.stringify(item.told, null, 2);
  }

  pageOfPicked() {
    return Math.floor(Math.max(this.picked ? this.items.indexOf(this.picked) : 0, 0) / PAGE_SIZE);
  }

  /** @param {number} page */
  turnTo(page) {
    this.page = page;
    const [first, total] = [page * PAGE_SIZE, this.items.length];
    const shown = this.items.slice(first, first + PAGE_SIZE);
    const range = `${(first + 1).toLocaleString("en")} to ${(first + shown.length).toLocaleString("en")} of `;
    byId("count").textContent = `${total > PAGE_SIZE ? range : ""}${counted(total, "event")} in view`;
    byId("previous").toggleAttribute("disabled", page === 0);
    byId("next").toggleAttribute("disabled", first + PAGE_SIZE >= total);
    this.buttons.clear();
    byId("list").replaceChildren(...shown.map((item) => this.rowOf(item)));
    byId("list").scrollTop = 0;
    this.markPicked();
  }

  markPicked() {
    for (const [item, button] of this.buttons) button.setAttribute("aria-current", String(item === this.picked));
    const [list, button] = [byId("list"), this.picked && this.buttons.get(this.picked)];
    const depth = button ? button.offsetTop - list.scrollTop : 0;
    if (depth < 0 || depth > list.clientHeight - 20) list.scrollTop += depth - list.clientHeight / 2;
  }

  /** @param {Item} item */
  rowOf(item) {
    const [row, button] = [make("li", ""), make("button", "")];
    button.style.setProperty("--colour", `var(--${item.kind})`);
    button.append(
      make("span", this.recording.timeOf(item.at)),
      make("span", KINDS[item.kind], item.kind),
      make("span", wordsOf(item).slice(0, 300)),
      make("span", this.recording.services.length > 1 ? String(item.service ?? "") : ""),
    );
    button.addEventListener("click", () => this.onPick(item));
    this.buttons.set(item, button);
    row.append(button);
    return row;
  }
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
