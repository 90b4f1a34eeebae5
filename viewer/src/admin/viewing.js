// The setting that has the log record who reads it.

import { h } from "../dom.js";
import { linkTo } from "../route.js";
import { action, load, pageHeader } from "../widgets.js";

const WHAT_IS_RECORDED =
  "While this is on, reading the log adds an event that names the reader and the kinds of filter they used, " +
  "at most once an hour for the same kinds. It cannot be erased, so it never holds what they searched for.";

/** @param {import("../session.js").Session} session */
export function viewingPage({ api, can }) {
  const body = h("section", { class: "card stack tight" });
  load(body, async () => {
    const { record_views } = await api.get("audit/viewing");
    const output = h("div");
    const attributes = { role: "switch", "aria-checked": String(record_views), disabled: !can("retention:manage") };
    const toggle = h("button", attributes, "Record who looks at this log");
    toggle.onclick = action(output, async () => {
      const wanted = toggle.ariaChecked !== "true";
      await api.send("PUT", "audit/viewing", { body: { record_views: wanted } });
      toggle.ariaChecked = String(wanted);
    });
    return [
      h("div", {}, toggle),
      output,
      h("p", { class: "muted" }, WHAT_IS_RECORDED),
      h("div", {}, h("a", { href: linkTo({ action: "indelible.events.viewed" }) }, "Show who looked")),
    ];
  });
  return h("div", { class: "page stack" }, pageHeader("Who looked", "Whether reading the log is itself logged."), body);
}
