// Values as people read them. An altered record may hold anything anywhere, so nothing here assumes a type.

/** @typedef {Record<string, any>} AuditRecord A record of format 1, as the service sent it. */

/**
 * @param {unknown} value
 * @returns {value is Record<string, any>}
 */
export function isObject(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** @param {unknown} value */
export function text(value) {
  return typeof value === "string" ? value : (JSON.stringify(value) ?? "");
}

/**
 * The best name for an actor or a target.
 * @param {any} party
 */
export function nameOf(party) {
  // A token's own id means nothing to a reader.
  if (party?.type === "viewer_token" && party.user_id) return text(party.user_id);
  return text(isObject(party) ? party.name || party.email || party.slug || party.id || party.type : party);
}

/** @param {number} value */
export function number(value) {
  return value.toLocaleString();
}

/**
 * @param {number} amount
 * @param {string} noun
 */
export function count(amount, noun) {
  return `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}

/** @param {Intl.DateTimeFormatOptions} options */
function timeFormat(options) {
  const format = new Intl.DateTimeFormat(undefined, options);
  return (/** @type {unknown} */ time) => {
    const date = new Date(typeof time === "number" ? time : text(time));
    return Number.isNaN(date.getTime()) ? text(time) : format.format(date);
  };
}

export const clock = timeFormat({ timeStyle: "medium", hourCycle: "h23" });
export const day = timeFormat({ dateStyle: "full" });
export const shortDay = timeFormat({ month: "short", day: "numeric" });
export const minute = timeFormat({ dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });
export const moment = timeFormat({ dateStyle: "medium", timeStyle: "long", hourCycle: "h23" });

/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const UNITS = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
];

/** @param {string} time */
export function ago(time) {
  const elapsed = Date.now() - Date.parse(time);
  const unit = UNITS.find(([, length]) => elapsed >= length);
  return unit ? new Intl.RelativeTimeFormat("en").format(-Math.floor(elapsed / unit[1]), unit[0]) : "just now";
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : text(error);
}
