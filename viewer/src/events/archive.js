// Says so when a search leaves out archived events that it could have matched.

import { h } from "../dom.js";
import { minute } from "../format.js";
import { changed, go } from "../route.js";
import { inArchive } from "./filters.js";

/**
 * @param {import("../session.js").Session} session
 * @param {URLSearchParams} query
 * @param {AbortSignal} signal
 */
export async function archiveOffer({ api, canSomewhere }, query, signal) {
  if (inArchive(query) || !canSomewhere("export:create")) return undefined;
  const { archived_until: until } = await api.get("audit/head", { signal });
  const startsLater = ["from", "recorded_from"].some((name) => Date.parse(query.get(name) ?? "") >= Date.parse(until));
  if (!until || startsLater) return undefined;
  return h(
    "div",
    { class: "card archive", role: "status" },
    h("span", {}, `Events recorded before ${minute(until)} may be archived, and this search leaves those out.`),
    h("button", { onclick: () => go(changed({ include_archived: "true" })) }, "Search the archive too"),
  );
}
