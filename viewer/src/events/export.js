// Exports what the timeline's filters match.

import { fill, h, icon } from "../dom.js";
import { count, number } from "../format.js";
import { textOf } from "../search/language.js";
import { action, field, notice, openDialog, select } from "../widgets.js";
import { filterFor, queryOf } from "./filters.js";

const POLL_MS = 1000;

/** @param {{name: string, bytes: number, url: string}} file */
function download({ name, bytes, url }) {
  // A new tab, so that a link that has expired does not replace the viewer with an error.
  const attributes = { href: /^(https?:\/)?\//.test(url) && url, download: name, target: "_blank", rel: "noreferrer" };
  return h(
    "div",
    { class: "actions" },
    icon("download"),
    h("a", attributes, name),
    h("small", {}, `${number(Math.ceil(bytes / 1000))} kB`),
  );
}

/**
 * @param {import("../api.js").Api} api
 * @param {URLSearchParams} filters
 */
export function openExport(api, filters) {
  const query = queryOf(filters);
  // An export reaches the archive unasked.
  query.delete("include_archived");
  const format = select({
    csv: "CSV, for spreadsheets",
    ndjson: "NDJSON, which can be verified offline",
    parquet: "Parquet, for SQL",
  });
  const output = h("div");
  const onsubmit = action(output, async () => {
    const given = [...query].map(([name, value]) => [name, filterFor(name)?.repeats ? query.getAll(name) : value]);
    const body = { ...Object.fromEntries(given), format: format.value };
    let job = await api.send("POST", "audit/exports", { body });
    const path = `audit/exports/${encodeURIComponent(job.id)}`;
    while (dialog.open && ["scheduled", "running"].includes(job.state)) {
      fill(
        output,
        notice(
          "plain",
          job.state === "running" ? `Exporting: ${count(job.events, "event")} so far` : "Waiting for a checkpoint",
        ),
      );
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      job = await api.get(path);
    }
    if (job.state !== "completed") return notice("bad", `The export ended as ${job.state}`, job.reason);
    const files = [...job.files];
    for (let page = job; page.next_cursor; files.push(...page.files))
      page = await api.get(path, { query: { cursor: page.next_cursor } });
    return [
      h("h2", {}, `Exported ${count(job.events, "event")}`),
      ...files.map(download),
      h("small", {}, "The links work for 15 minutes."),
    ];
  });
  const chosen = query.size > 0 && h("pre", {}, textOf(query));
  const scope = h(
    "p",
    { class: "muted" },
    query.size > 0
      ? "The events that match this search, archived ones too:"
      : "Every event that you may read, archived ones too.",
  );
  output.className = "stack tight";
  const form = h(
    "form",
    { class: "stack", onsubmit },
    scope,
    chosen,
    field("Format", format),
    h("button", { class: "primary" }, "Start the export"),
    output,
  );
  const dialog = openDialog("Export events", form);
}
