// The events page: follows the URL with the search box, chart, timeline and panel, and keeps them live.

import { poll } from "../api.js";
import { fill, h, icon } from "../dom.js";
import { changed, currentRoute, go } from "../route.js";
import { searchBox } from "../search/box.js";
import { iconButton, load, pageHeader } from "../widgets.js";
import { archiveOffer } from "./archive.js";
import { chart } from "./chart.js";
import { openExport } from "./export.js";
import { archiveFilter, extended, filtersOf, inArchive, queryOf } from "./filters.js";
import { eventDetails } from "./panel.js";
import { rangePicker } from "./range.js";
import { Timeline } from "./timeline.js";

const POLL_MS = 2000;
/** Indexes trail the log, so the search is repeated this many times after the log last grew. */
const REFRESHES_AFTER_GROWTH = 2;
/** Counting costs more than a page, so a busy log's chart is redrawn no more often. */
const SUMMARY_MS = 15_000;
const BUCKETS = "56";

/**
 * @param {import("../session.js").Session} session
 * @param {AbortSignal} signal
 */
export function eventsPage(session, signal) {
  const { api } = session;
  const box = searchBox(session, runSearch);
  const range = rangePicker();
  const results = h("div", { class: "stack" });
  const panel = h("aside", { class: "panel", "aria-label": "Event", tabindex: -1, hidden: true });
  const toggleLive = () => {
    pausedForSearch = false;
    setLive(live.ariaPressed !== "true");
  };
  /** @type {HTMLButtonElement} */
  const live = h("button", { class: "live", "aria-pressed": "true", onclick: toggleLive }, "Live");
  let pausedForSearch = false;
  let stopSearch = new AbortController();
  let search = startSearch();
  let openId = "";
  let openInArchive = false;

  function startSearch() {
    stopSearch.abort();
    stopSearch = new AbortController();
    const until = AbortSignal.any([signal, stopSearch.signal]);
    const filters = filtersOf(currentRoute().params);
    const [activity, offer] = [h("section", { class: "card chart" }), h("div")];
    let counting = new AbortController();
    const drawChart = () =>
      load(activity, async () => {
        const { signal: stopped } = (counting = new AbortController());
        const query = extended(queryOf(filters), { buckets: BUCKETS });
        try {
          return chart(await api.get("audit/activity", { query, signal: AbortSignal.any([until, stopped]) }));
        } catch (error) {
          throw stopped.aborted ? new Error("The count was stopped.") : error;
        }
      });
    const timeline = new Timeline(session, queryOf(filters), until, {
      onOpen: (event) => go(changed({ event })),
      onRefused(error) {
        activity.hidden = offer.hidden = true;
        box.showRefusal(error);
      },
      onLong: pauseForSearch,
      onStop() {
        counting.abort();
        pauseForSearch();
      },
    });
    fill(results, activity, offer, timeline.element);
    timeline.loadMore();
    drawChart();
    // If the service cannot be asked, the timeline says so already.
    archiveOffer(session, queryOf(filters), until).then(
      (found) => fill(offer, found),
      () => {},
    );
    return { filters, timeline, drawChart };
  }

  /** Live would repeat a long search whenever the log grows. */
  function pauseForSearch() {
    pausedForSearch ||= live.ariaPressed === "true";
    setLive(false);
  }

  function showSearch() {
    if (pausedForSearch) toggleLive();
    search = startSearch();
    search.timeline.select(openId);
    showFilters();
  }

  function showFilters() {
    box.show(search.filters);
    range.show(search.filters);
  }

  /** @param {URLSearchParams} filters */
  function runSearch(filters) {
    if (String(filters) === String(search.filters)) showSearch();
    else go(extended(filters, { event: openId || undefined }));
  }

  function followUrl() {
    const { page, params } = currentRoute();
    if (signal.aborted || page !== "events") return;
    if (String(filtersOf(params)) !== String(search.filters)) showSearch();
    showEvent(params.get("event") ?? "");
  }

  /** @param {string} id Empty to close the panel. */
  function showEvent(id) {
    search.timeline.select(id);
    if (id === openId && openInArchive === inArchive(search.filters)) return;
    openInArchive = inArchive(search.filters);
    const [previous, wasOpen] = [search.timeline.find(openId), !panel.hidden];
    openId = id;
    panel.hidden = !id;
    if (!id) return previous?.element.focus();
    const body = h("div");
    fill(panel, iconButton("Close the event", "close", closeEvent), body);
    panel.scrollTop = 0;
    // The row's own record, so that the row, the panel and the proof are about the same thing.
    const listed = search.timeline.find(id)?.record;
    const fetched = () => api.get(`audit/events/${encodeURIComponent(id)}`, { query: archiveFilter(search.filters) });
    load(body, async () => eventDetails(session, listed ?? (await fetched())));
    if (wasOpen) return;
    // On a narrow screen the panel has replaced the page.
    if (!results.checkVisibility()) scrollTo(0, 0);
    panel.focus({ preventScroll: true });
  }

  function closeEvent() {
    go(changed({ event: "" }));
  }

  /**
   * @param {boolean} on
   * @param {boolean} [failing]
   */
  function setLive(on, failing = false) {
    live.ariaPressed = String(on);
    live.classList.toggle("failing", failing);
    fill(live, failing ? "Reconnecting" : on ? "Live" : "Paused");
  }

  const seen = { size: -1, refreshesDue: 0, summaryDue: false, summaryAt: 0 };
  async function catchUp() {
    const { size } = await api.get("audit/head", { signal });
    if (size !== seen.size) Object.assign(seen, { size, refreshesDue: REFRESHES_AFTER_GROWTH, summaryDue: true });
    if (seen.refreshesDue > 0) {
      const current = search;
      const outcome = await current.timeline.refresh();
      // The chart waits too, so that a long search is not counted twice at once.
      if (outcome === "busy") return;
      seen.refreshesDue--;
      if (outcome === "behind" && current === search) {
        search = startSearch();
        search.timeline.select(openId);
      }
    }
    if (seen.summaryDue && Date.now() - seen.summaryAt > SUMMARY_MS) {
      Object.assign(seen, { summaryDue: seen.refreshesDue > 0, summaryAt: Date.now() });
      await search.drawChart();
    }
  }
  poll(POLL_MS, signal, async () => {
    if (live.ariaPressed !== "true") return;
    const failing = await catchUp().then(
      () => false,
      () => true,
    );
    if (live.ariaPressed === "true") setLive(true, failing);
  });

  /** @param {KeyboardEvent} event */
  function shortcuts(event) {
    if (event.target instanceof Element && event.target.closest("input, textarea, dialog")) return;
    if (event.key === "Escape" && openId) closeEvent();
    if (event.key === "/") {
      event.preventDefault();
      box.focus();
    }
  }
  addEventListener("keydown", shortcuts, { signal });
  addEventListener("hashchange", followUrl, { signal });
  showFilters();
  // Once the page is in the document, where the panel can take the focus.
  queueMicrotask(followUrl);

  const onExport = () => openExport(api, search.filters);
  const exportButton =
    session.canSomewhere("export:create") && h("button", { onclick: onExport }, icon("download"), "Export");
  const header = pageHeader("Audit log", "Who did what, and when.", live, exportButton);
  const tools = h("div", { class: "toolbar", role: "search" }, box.element, range.element);
  return h("div", { class: "events" }, h("div", { class: "page stack" }, header, tools, results), panel);
}
