// From the URL's parameters to the API's. They have the same names, but a time in the URL may be relative.

/**
 * @typedef {object} Filter
 * @property {string} parameter Its name in the API and in the URL.
 * @property {string} field Its name in the search box.
 * @property {string} [hint] What the search box says of it. Without one it is not suggested.
 * @property {boolean} [repeats]
 * @property {boolean} [isTime]
 * @property {string} [facet] The facet that lists its values.
 */

/** @type {Filter[]} */
export const FILTERS = [
  { parameter: "actor_id", field: "actor", hint: "Who did it, by id", facet: "actors" },
  { parameter: "action", field: "action", hint: "What was done; user.* is a prefix", facet: "actions", repeats: true },
  { parameter: "involves", field: "involves", hint: "The whole history of a person or thing", facet: "actors" },
  { parameter: "ip", field: "ip", hint: "An address, or a range such as 203.0.113.0/24" },
  { parameter: "outcome", field: "outcome", hint: "Success or failure", facet: "outcomes" },
  { parameter: "project", field: "project", hint: "In one project", facet: "projects" },
  { parameter: "category", field: "category", hint: "In one category", facet: "categories" },
  { parameter: "actor_email", field: "email", hint: "Who did it, by email address" },
  { parameter: "target_id", field: "target", hint: "What it was done to, by id" },
  { parameter: "target_type", field: "type", hint: "The target's type" },
  { parameter: "exclude_action", field: "-action", hint: "Leave out an action", facet: "actions", repeats: true },
  { parameter: "exclude_actor_id", field: "-actor", hint: "Leave out an actor", facet: "actors", repeats: true },
  { parameter: "exclude_ip", field: "-ip", hint: "Leave out an address or a range", repeats: true },
  { parameter: "from", field: "from", hint: "Happened since a date, or 30d ago", isTime: true },
  { parameter: "to", field: "to", hint: "Happened before", isTime: true },
  { parameter: "recorded_from", field: "recorded_from", hint: "Recorded since", isTime: true },
  { parameter: "recorded_to", field: "recorded_to", hint: "Recorded before", isTime: true },
  { parameter: "include_archived", field: "in", hint: "Search the archive too", facet: "places" },
  { parameter: "request_id", field: "request", hint: "The request's id" },
  { parameter: "external_id", field: "external", hint: "The id that the sender gave the event" },
  { parameter: "space_id", field: "space", hint: "A space that a retrieval searched" },
  { parameter: "policy_id", field: "policy", hint: "A policy that logged a retrieval" },
  { parameter: "q", field: "text", hint: "Part of any text, even of a word" },
  { parameter: "action_prefix", field: "action_prefix" },
  { parameter: "words", field: "words" },
];

export const RANGES = [
  { value: "1h", label: "Last hour" },
  { value: "24h", label: "Last 24 hours" },
  { value: "7d", label: "Last 7 days" },
  { value: "30d", label: "Last 30 days" },
  { value: "90d", label: "Last 90 days" },
];

/** @type {Record<string, number>} */
const UNIT_SECONDS = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

/** @param {string} name */
export function filterFor(name) {
  return FILTERS.find(({ parameter }) => parameter === name);
}

/**
 * The parameters that choose events, without those that only choose a view.
 * @param {URLSearchParams} params
 */
export function filtersOf(params) {
  const filters = new URLSearchParams([...params].filter(([name]) => filterFor(name)));
  const range = RANGES.find(({ value }) => value === params.get("range"));
  if (range) filters.set("from", range.value);
  if (!inArchive(filters)) filters.delete("include_archived");
  return filters;
}

/** @param {URLSearchParams} params */
export function inArchive(params) {
  return params.get("include_archived") === "true";
}

/**
 * The one filter that a request about something else must carry along.
 * @param {URLSearchParams} params
 * @returns {Record<string, string>}
 */
export function archiveFilter(params) {
  return inArchive(params) ? { include_archived: "true" } : {};
}

/**
 * `now`, a duration ago, a date or a time as RFC 3339. Without an offset it is in UTC, so that a link means the same to
 * everyone. Anything else is left for the service to judge.
 * @param {string} value
 */
export function timeOf(value) {
  const [, amount, unit] = /^(\d+)([smhdw])$/.exec(value === "now" ? "0s" : value) ?? [];
  if (unit) return new Date(Math.max(0, Date.now() - Number(amount) * UNIT_SECONDS[unit] * 1000)).toISOString();
  const [, date, minutes = "00:00", seconds = ":00", offset = "Z"] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?$/.exec(value) ?? [];
  return date ? `${date}T${minutes}${seconds}${offset}` : value;
}

/**
 * Make it once for all pages of a search: a cursor is bound to its query, and a duration moves with the clock.
 * @param {URLSearchParams} filters
 */
export function queryOf(filters) {
  return new URLSearchParams(
    [...filters].map(([name, value]) => [name, filterFor(name)?.isTime ? timeOf(value) : value]),
  );
}

/**
 * @param {URLSearchParams} query
 * @param {Record<string, string | undefined>} more
 */
export function extended(query, more) {
  const all = new URLSearchParams(query);
  for (const [name, value] of Object.entries(more)) if (value !== undefined) all.set(name, value);
  return all;
}
