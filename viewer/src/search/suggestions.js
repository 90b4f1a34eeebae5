// What could stand where the caret is: a field, or one of its values.

import { FILTERS, RANGES, archiveFilter } from "../events/filters.js";
import { number } from "../format.js";
import { filterCalled, quotedIfNeeded, termsOf } from "./language.js";

/** @typedef {{value: string, display_name?: string, count?: number}} Choice */
/** @typedef {Record<string, Choice[] | undefined>} Facets */
/** @typedef {{term: string, hint?: string, count?: string, isWhole: boolean}} Suggestion */

/** More would be scrolled past; typing narrows the list. */
const MAX_SHOWN = 50;
/** A bare word may be the name of one of these. */
const GUESSED_FIELDS = ["actor", "action", "project"];
const TIMES = RANGES.map(({ value }) => ({ value, display_name: "ago" }));

/**
 * The values that need no request. `places` is empty for a reader who may not search the archive.
 * @param {import("../session.js").Session} session
 * @returns {Facets}
 */
export function fixedFacets(session) {
  return {
    outcomes: [{ value: "success" }, { value: "failure" }],
    places: session.canSomewhere("export:create") ? [{ value: "archive" }] : [],
  };
}

/**
 * @param {import("../session.js").Session} session
 * @param {URLSearchParams} filters
 * @returns {Promise<Facets>}
 */
export async function loadFacets({ api, descriptions }, filters) {
  const [query, project] = [archiveFilter(filters), filters.get("project")];
  // Projects come from the whole log, so that another can be chosen.
  const [whole, within] = await Promise.all([
    api.get("audit/facets", { query }),
    project && api.get("audit/facets", { query: { ...query, project } }),
  ]);
  const facets = within || whole;
  const described = (/** @type {Choice} */ one) => ({ ...one, display_name: descriptions.get(one.value) });
  return { ...facets, actions: facets.actions.map(described), projects: whole.projects };
}

/**
 * `doc.*` and the like, where it stands for several actions.
 * @param {Choice[]} actions
 * @returns {Choice[]}
 */
function prefixesOf(actions) {
  const all = actions.map(({ value }) => value.slice(0, value.indexOf(".") + 1));
  const shared = all.filter((prefix, index) => prefix && all.indexOf(prefix) < index);
  return [...new Set(shared)].map((value) => ({ value, display_name: "Every action that starts so" }));
}

/**
 * @param {string} field
 * @param {string} typed
 * @param {Facets} facets
 * @returns {Suggestion[]}
 */
function valuesFor(field, typed, facets) {
  const filter = filterCalled(field);
  if (!filter) return [];
  const choices = filter.isTime ? TIMES : (facets[filter.facet ?? ""] ?? []);
  /** @type {(list: Choice[], suffix?: string) => Suggestion[]} */
  const matching = (list, suffix = "") =>
    list
      .filter(({ value, display_name }) =>
        `${value} ${suffix || display_name || ""}`.toLowerCase().includes(typed.toLowerCase()),
      )
      .map(({ value, display_name, count }) => ({
        term: `${filter.field}:${quotedIfNeeded(value)}${suffix}`,
        hint: display_name === value ? undefined : display_name,
        count: count === undefined ? undefined : number(count),
        isWhole: true,
      }));
  return [...matching(filter.parameter === "action" ? prefixesOf(choices) : [], "*"), ...matching(choices)];
}

/**
 * @param {string} text
 * @param {number} caret
 * @param {Facets} facets
 * @returns {import("./language.js").Span & {suggestions: Suggestion[]}} A suggestion replaces the span.
 */
export function suggest(text, caret, facets) {
  const term = termsOf(text).find(({ start, end }) => start < caret && caret <= end);
  const { start, end, field, value } = term ?? { start: caret, end: caret, field: undefined, value: "" };
  const typed = value.replace(/^"/, "");
  if (field) return { start, end, suggestions: valuesFor(field, typed, facets).slice(0, MAX_SHOWN) };
  const fields = FILTERS.filter(({ hint, facet }) => hint && (facet !== "places" || facets.places?.length))
    .filter((filter) => [filter.field, filter.parameter].some((name) => name.startsWith(value.toLowerCase())))
    .map((filter) => ({ term: `${filter.field}:`, hint: filter.hint, isWhole: false }));
  const guesses = typed.length > 1 ? GUESSED_FIELDS.flatMap((name) => valuesFor(name, typed, facets)) : [];
  return { start, end, suggestions: [...fields, ...guesses].slice(0, MAX_SHOWN) };
}
