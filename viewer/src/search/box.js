// The search box: a combobox that suggests terms, and points at a mistake in them.

import { fill, h, icon } from "../dom.js";
import { filtersOf } from "../events/filters.js";
import { iconButton } from "../widgets.js";
import { parse, textOf } from "./language.js";
import { fixedFacets, loadFacets, suggest } from "./suggestions.js";

/** Counting costs more than a page, so facets are asked for no more often. */
const FACETS_FRESH_MS = 15_000;

/**
 * @param {import("../session.js").Session} session
 * @param {(filters: URLSearchParams) => void} onSearch
 */
export function searchBox(session, onSearch) {
  const input = h("input", {
    role: "combobox",
    "aria-label": "Search events",
    "aria-autocomplete": "list",
    "aria-controls": "suggestions",
    "aria-describedby": "mistake",
    "aria-expanded": "false",
    placeholder: "Search words, or actor: action: ip: …",
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    enterkeyhint: "search",
  });
  const list = h("div", { id: "suggestions", class: "options", role: "listbox", tabindex: -1, "aria-label": "Terms" });
  const failed = h("small", { hidden: true }, "The values to suggest could not be loaded.");
  // A press in the menu would take the focus from the box, and so close the menu before the click.
  const menu = h("div", { class: "menu", hidden: true, onmousedown: (event) => event.preventDefault() }, list, failed);
  const mistake = h("div", { id: "mistake", class: "mistake", role: "alert" });
  const clear = iconButton("Clear the search", "close", () => {
    input.value = "";
    input.focus();
    submit();
  });
  let filters = new URLSearchParams();
  let facets = fixedFacets(session);
  let facetsAskedAt = 0;
  /** The suggestion that the arrow keys have reached. While there is none, Enter searches. */
  let active = -1;
  /** True also while there is nothing to suggest, since facets may yet arrive. */
  let isOpen = false;

  async function refreshFacets() {
    if (Date.now() - facetsAskedAt < FACETS_FRESH_MS) return;
    const askedAt = (facetsAskedAt = Date.now());
    const loaded = await loadFacets(session, filters).catch(() => undefined);
    if (askedAt !== facetsAskedAt) return;
    failed.hidden = loaded !== undefined;
    facets = { ...loaded, ...fixedFacets(session) };
    if (isOpen && active < 0) drawSuggestions();
  }

  function open() {
    drawSuggestions();
    refreshFacets();
  }

  function drawSuggestions() {
    const { start, end, suggestions } = suggest(input.value, input.selectionStart ?? 0, facets);
    const options = suggestions.map(({ term, hint, count, isWhole }, index) => {
      const onclick = () => {
        const rest = input.value.slice(end).trimStart();
        const before = `${input.value.slice(0, start)}${term}${isWhole ? " " : ""}`;
        input.value = `${before}${rest && !isWhole ? " " : ""}${rest}`;
        input.setSelectionRange(before.length, before.length);
        if (isWhole) submit();
        else edited();
      };
      const attributes = { id: `suggestion-${index}`, class: "option", role: "option", onclick };
      return h("div", attributes, h("code", {}, term), h("span", {}, hint), h("small", {}, count));
    });
    fill(list, options);
    setOpen(true);
  }

  /** @param {boolean} on */
  function setOpen(on) {
    isOpen = on;
    menu.hidden = !on || (list.childElementCount === 0 && failed.hidden);
    input.ariaExpanded = String(!menu.hidden);
    activate(-1);
  }

  /** @param {number} index */
  function activate(index) {
    active = index;
    [...list.children].forEach((option, one) => (option.ariaSelected = String(one === index)));
    list.children[index]?.scrollIntoView({ block: "nearest" });
    if (index < 0) input.removeAttribute("aria-activedescendant");
    else input.setAttribute("aria-activedescendant", list.children[index].id);
  }

  /**
   * Repeats the text with the faulty terms marked, since an input cannot mark its own.
   * @param {string} [message] None to withdraw the last one.
   * @param {import("./language.js").Span[]} [spans] In order.
   */
  function pointAt(message, spans = []) {
    const text = input.value;
    const marked = spans.map(({ start, end }, index) => [
      text.slice(spans[index - 1]?.end ?? 0, start),
      h("mark", {}, text.slice(start, end)),
    ]);
    input.ariaInvalid = message ? "true" : null;
    fill(mistake, message && [h("code", {}, marked, text.slice(spans.at(-1)?.end ?? 0)), h("p", {}, message)]);
  }

  function edited() {
    pointAt();
    open();
  }

  function submit() {
    const read = parse(input.value);
    setOpen(false);
    pointAt(read.mistake?.message, read.mistake && [read.mistake]);
    if (read.mistake) input.setSelectionRange(read.mistake.end, read.mistake.end);
    else onSearch(filtersOf(read.filters));
  }

  /** @param {KeyboardEvent} event */
  function onKey(event) {
    if (event.isComposing) return;
    const chosen = list.children[active];
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      if (menu.hidden) open();
      // The box itself is one of the stops.
      const stops = list.childElementCount + 1;
      activate(((active + 1 + (event.key === "ArrowDown" ? 1 : stops - 1)) % stops) - 1);
    } else if (chosen instanceof HTMLElement && (event.key === "Enter" || event.key === "Tab")) chosen.click();
    else if (event.key === "Enter") submit();
    else if (event.key === "Escape" && menu.hidden) input.blur();
    else if (event.key === "Escape") setOpen(false);
    else {
      // The caret may be leaving the term that the suggestions are for.
      if (["ArrowLeft", "ArrowRight", "Home", "End"].includes(event.key)) setOpen(false);
      return;
    }
    event.preventDefault();
  }
  input.addEventListener("keydown", onKey);
  input.addEventListener("input", edited);
  input.addEventListener("click", open);
  input.addEventListener("blur", () => setOpen(false));

  const shortcut = h("kbd", { "aria-hidden": "true" }, "/");
  return {
    element: h("div", { class: "search" }, icon("search"), input, shortcut, clear, menu, mistake),
    focus() {
      input.focus();
      open();
    },
    /**
     * Follows the URL. Text that already means these filters stays as it was typed.
     * @param {URLSearchParams} current
     */
    show(current) {
      if (["project", "include_archived"].some((name) => current.get(name) !== filters.get(name))) facetsAskedAt = 0;
      filters = current;
      const read = parse(input.value);
      if (read.mistake || String(filtersOf(read.filters)) !== String(current)) input.value = textOf(current);
      pointAt();
    },
    /**
     * Points at the terms that the service refused, unless the user has moved on.
     * @param {import("../api.js").FieldError} error
     */
    showRefusal({ field, message }) {
      const read = parse(input.value);
      if (!read.mistake && String(filtersOf(read.filters)) !== String(filters)) return;
      const spans = read.spans.filter(({ parameter }) => parameter === /^\w*/.exec(field)?.[0]);
      pointAt(field ? `${field}: ${message}` : message, spans);
    },
  };
}
