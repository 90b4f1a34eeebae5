// The events that match one query, newest first.

import { fill, h, stepFocus } from "../dom.js";
import { clock, count, day, nameOf, text } from "../format.js";
import { isErased } from "../proof/record.js";
import { go } from "../route.js";
import { badge, empty, failure, loading, notice } from "../widgets.js";
import { extended } from "./filters.js";

/** @typedef {import("../format.js").AuditRecord} AuditRecord */

const PAGE_SIZE = 50;
/** A scan's page may be empty and still carry a cursor. After this many, going on is the user's choice. */
const MAX_REQUESTS_PER_STEP = 10;
/** Beyond this, a live update starts the timeline over, so that a tab left open stays quick. */
const MAX_LIVE_ROWS = 2000;
const AVATAR_COLOURS = 6;

/**
 * @param {AuditRecord} a
 * @param {AuditRecord} b
 */
function newestFirst(a, b) {
  const [timeA, timeB] = [text(a.occurred_at), text(b.occurred_at)];
  return timeA === timeB ? Number(b.seq) - Number(a.seq) : timeA < timeB ? 1 : -1;
}

/** @param {string} name */
function avatar(name) {
  const initials = name
    .split(/[\s._-]+/, 2)
    .map((word) => [...word][0] ?? "")
    .join("");
  const colour = [...name].reduce((sum, letter) => sum + letter.charCodeAt(0), 0) % AVATAR_COLOURS;
  return h("span", { class: `avatar colour-${colour}`, "aria-hidden": "true" }, initials);
}

/**
 * @param {AuditRecord} record
 * @param {() => void} onclick
 */
function row(record, onclick) {
  const actor = isErased(record) ? "Erased" : nameOf(record.actor);
  return h(
    "button",
    { class: "row", onclick },
    h("time", { title: text(record.occurred_at) }, clock(record.occurred_at)),
    h("span", { class: "actor" }, avatar(actor), h("span", {}, actor)),
    h(
      "span",
      { class: "action" },
      h("code", {}, text(record.action)),
      record.outcome === "failure" && badge("bad", "Failed"),
    ),
    h("span", { class: "target" }, nameOf(record.target)),
    h("span", { class: "project" }, record.project !== undefined && badge("plain", text(record.project))),
  );
}

export class Timeline {
  #api;
  #query;
  #signal;
  #onOpen;
  /** @type {Map<string, {record: AuditRecord, element: HTMLElement}>} */
  #rows = new Map();
  /** @type {Map<string, HTMLElement>} */
  #days = new Map();
  /** @type {string | undefined} */
  #cursor;
  #started = false;
  /** @type {{first_seq: number} | undefined} */
  #unreadable;
  #busy = false;
  #selected = "";
  #list = h("div", { onkeydown: (event) => this.#step(event) });
  #footer = h("footer");
  element = h("section", { class: "card timeline", "aria-label": "Events" }, this.#list, this.#footer);

  /**
   * @param {import("../api.js").Api} api
   * @param {URLSearchParams} query
   * @param {AbortSignal} signal
   * @param {(id: string) => void} onOpen
   */
  constructor(api, query, signal, onOpen) {
    this.#api = api;
    this.#query = query;
    this.#signal = signal;
    this.#onOpen = onOpen;
  }

  /** @param {string} id */
  find(id) {
    return this.#rows.get(id);
  }

  /** @param {string} id */
  select(id) {
    this.#selected = id;
    for (const [one, { element }] of this.#rows) element.ariaCurrent = one === id ? "true" : null;
  }

  async loadMore() {
    if (this.#busy) return;
    this.#busy = true;
    const [before, hadFocus] = [this.#rows.size, this.#footer.contains(document.activeElement)];
    fill(this.#footer, loading(before > 0 ? 2 : 8));
    try {
      for (let requests = 0; requests < MAX_REQUESTS_PER_STEP; requests++) {
        const page = await this.#fetch(this.#cursor);
        this.#cursor = page.next_cursor;
        this.#started = true;
        this.#unreadable ??= page.unreadable?.[0];
        this.#add(page.data);
        if (!this.#cursor || this.#rows.size >= before + PAGE_SIZE / 2) break;
      }
      this.#drawFooter();
      if (hadFocus) [...this.#rows.values()][before]?.element.focus({ preventScroll: true });
    } catch (error) {
      fill(
        this.#footer,
        failure(error, () => this.loadMore()),
      );
    }
    this.#busy = false;
  }

  /**
   * Adds what is new at the top. The service does the matching, so a live row is one that a reload shows too.
   * @returns {Promise<"done" | "busy" | "behind">} `behind` when the timeline must start over to have no gap.
   */
  async refresh() {
    if (this.#busy || !this.#started) return "busy";
    const newest = [...this.#rows.values()].map(({ record }) => record).sort(newestFirst)[0];
    const page = await this.#fetch(undefined);
    const fresh = page.data.filter(({ id }) => !this.#rows.has(text(id)));
    if (fresh.length === 0) return "done";
    // Unless the page ends on a row already shown, further new events may lie beyond it.
    const joins = !page.next_cursor || (newest && fresh.at(-1) !== page.data.at(-1));
    if (!joins || this.#rows.size > MAX_LIVE_ROWS) return "behind";
    this.#add(fresh, "fresh");
    if (!this.#busy) this.#drawFooter();
    return "done";
  }

  /**
   * @param {string | undefined} cursor
   * @returns {Promise<{data: AuditRecord[], next_cursor?: string, unreadable?: {first_seq: number}[]}>}
   */
  #fetch(cursor) {
    const query = extended(this.#query, { limit: String(PAGE_SIZE), cursor });
    return this.#api.get("audit/events", { query, signal: this.#signal });
  }

  /**
   * @param {AuditRecord[]} records
   * @param {string} [mark]
   */
  #add(records, mark) {
    for (const record of records.filter(({ id }) => !this.#rows.has(text(id)))) {
      const element = row(record, () => this.#onOpen(text(record.id)));
      if (mark) element.classList.add(mark);
      this.#rows.set(text(record.id), { record, element });
    }
    const wanted = new Set();
    for (const { record, element } of [...this.#rows.values()].sort((a, b) => newestFirst(a.record, b.record))) {
      const date = day(record.occurred_at);
      if (!this.#days.has(date)) this.#days.set(date, h("h2", {}, date));
      wanted.add(this.#days.get(date)).add(element);
    }
    // Rows already in place are not moved, which keeps the focus and the scroll position.
    let next = this.#list.firstChild;
    for (const element of wanted) {
      if (element === next) next = element.nextSibling;
      else this.#list.insertBefore(element, next);
    }
    this.select(this.#selected);
  }

  #drawFooter() {
    const shown = this.#rows.size;
    if (this.#cursor) {
      const more = h("button", { onclick: () => this.loadMore() }, shown > 0 ? "Load older events" : "Keep searching");
      fill(
        this.#footer,
        h("small", {}, shown > 0 ? `${count(shown, "event")} shown` : "No match among the newest events"),
        more,
      );
    } else if (shown > 0) {
      fill(this.#footer, h("small", {}, `End of the results: ${count(shown, "event")}`));
    } else if (this.#query.size > 0) {
      const clear = h("button", { onclick: () => go({}) }, "Clear the filters");
      fill(this.#footer, empty("No events match", "Try a longer time range or fewer filters.", clear));
    } else {
      fill(this.#footer, empty("No events yet", "Events that you may read appear here as they are recorded."));
    }
    if (this.#unreadable) {
      const where = `The service cannot read the event at position ${this.#unreadable.first_seq}. Verify the log.`;
      this.#footer.append(notice("bad", "Events may be missing from these results", h("p", {}, where)));
    }
  }

  /** @param {KeyboardEvent} event */
  #step(event) {
    const moved = stepFocus(event, this.#list.querySelectorAll("button"));
    if (moved && this.#selected && document.activeElement instanceof HTMLElement) document.activeElement.click();
  }
}
