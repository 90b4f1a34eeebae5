import assert from "node:assert/strict";
import { after, test } from "node:test";
import { ROOT_KEY, button, search, searchBox, startRig, targets, until } from "./rig.js";

const rig = await startRig("--demo", "--tick", "0.5");
after(rig.stop);
const demoLink = await rig.printed(/http:\S+#token=\S+/);

const HOUR = 3_600_000;
const events = Array.from({ length: 120 }, (_, n) => ({
  action: n % 2 === 0 ? "doc.viewed" : "doc.edited",
  actor: n % 3 === 0 ? { id: "u1", name: "Ada" } : { id: "u2", name: "Bo" },
  target: { type: "doc", id: `doc-${n}` },
  project: n < 10 ? "legal" : "sales",
  outcome: n % 40 === 0 ? "failure" : "success",
  occurred_at: new Date(Date.now() - (n + 0.5) * HOUR).toISOString(),
  metadata: { note: n === 77 ? "a needle here" : "hay" },
}));
const library = await rig.newTenant(events);
const docs = (/** @type {(event: (typeof events)[0]) => boolean} */ keep) =>
  events.filter(keep).map(({ target }) => target.id);

test("the demo's link opens the sample, and its token reaches no URL", async (t) => {
  const page = await rig.visit(t, demoLink);
  await targets(page, 50);
  assert.ok(!page.url().includes("token"));
  /** @type {string[]} */
  const sent = [];
  page.on("request", (request) => sent.push(request.url(), request.headers().referer ?? ""));
  await page.reload();
  await page.locator(".row", { hasText: "memory.retrieve" }).click();
  await page.getByText("A logging policy matched this request.").waitFor();
  await page.getByRole("link", { name: "Searches of confidential spaces" }).click();
  await targets(page, 1);
  assert.ok(sent.length > 0 && !sent.some((one) => one.includes(demoLink.split("token=")[1])));
});

test("paging shows each event once, newest first", async (t) => {
  const page = await rig.visit(t, library.readerLink({ target_type: "doc" }));
  for (const shown of [50, 100]) {
    await targets(page, shown);
    await button(page, "Load older events").click();
  }
  assert.deepEqual(
    await targets(page, 120),
    docs(() => true),
  );
  await page.getByText("End of the results: 120 events").waitFor();
  await page.locator(".chart").getByText("120 events", { exact: true }).waitFor();
});

test("facets filter, and the URL keeps the filters", async (t) => {
  await until(async () =>
    (await library.api("audit/facets")).actors.some((/** @type {any} */ one) => one.count === 40),
  );
  const page = await rig.visit(t, library.readerLink());
  const pick = (/** @type {string} */ name) => page.getByRole("option", { name }).first().click();
  await searchBox(page).click();
  await pick("actor:");
  await pick("actor:u1 Ada 40");
  assert.deepEqual(
    await targets(page, 40),
    docs(({ actor }) => actor.id === "u1"),
  );
  await searchBox(page).click();
  await pick("outcome:");
  await pick("outcome:failure");
  assert.deepEqual(await targets(page, 1), ["doc-0"]);
  await page.reload();
  assert.equal(await searchBox(page).inputValue(), "actor:u1 outcome:failure");
  assert.deepEqual(await targets(page, 1), ["doc-0"]);
  await page.goBack();
  await targets(page, 40);
});

test("links with a range or a text open as they were written", async (t) => {
  const page = await rig.visit(t, library.readerLink({ range: "7d", q: "needle he" }));
  assert.deepEqual(await targets(page, 1), ["doc-77"]);
  assert.equal(await searchBox(page).inputValue(), 'text:"needle he" from:7d');
  await button(page, "Last 7 days").click();
  await button(page, "Last 24 hours").click();
  await page.getByText("No events match").waitFor();
});

test("time ranges, the chart and text narrow the timeline", async (t) => {
  const page = await rig.visit(t, library.readerLink({ target_type: "doc" }), { timezoneId: "Asia/Tokyo" });
  await button(page, "All time").click();
  await button(page, "Last 24 hours").click();
  await targets(page, 24);
  await page
    .getByRole("button", { name: /^1 event from/ })
    .first()
    .click();
  assert.deepEqual(await targets(page, 1), ["doc-23"]);

  await page.locator(".dropdown > button").first().click();
  await page.getByLabel("From", { exact: true }).fill("2020-01-01T09:00");
  await page.getByLabel("Before", { exact: true }).fill("2020-01-02T09:00");
  await button(page, "Apply").click();
  await page.getByText("No events match").waitFor();
  assert.match(decodeURIComponent(page.url()), /from=2020-01-01T00:00:00/);

  await button(page, "Clear the filters").click();
  await targets(page, 50);
  await search(page, "needle");
  assert.deepEqual(await targets(page, 1), ["doc-77"]);
});

test("empty pages with a cursor are followed, and a failed request can be retried", async (t) => {
  const page = await rig.visit(t, `${rig.url}/ui/`);
  let requests = 0;
  await page.route(/audit\/events\?/, (route) => {
    requests++;
    if (requests === 1) return route.fulfill({ status: 503, json: { detail: "Busy just now" } });
    if (requests < 34) return route.fulfill({ json: { data: [], next_cursor: "further" } });
    return route.continue({ url: route.request().url().replace("&cursor=further", "") });
  });
  await page.goto(library.readerLink({ project: "legal" }));
  await button(page, "Live").click();
  await page.getByText("Busy just now").waitFor();
  await button(page, "Try again").click();
  await button(page, "Keep searching").click();
  await targets(page, 10);
});

test("new events arrive live if they match, with no gap after a burst", async (t) => {
  const made = (/** @type {string} */ id, action = "job.ran") => ({ action, target: { id } });
  const tenant = await rig.newTenant([made("first")]);
  const page = await rig.visit(t, tenant.readerLink({ action: "job.ran" }));
  await targets(page, 1);
  await tenant.api("audit/events", [made("other", "job.queued"), made("second")]);
  assert.deepEqual(await targets(page, 2), ["second", "first"]);
  await tenant.api(
    "audit/events",
    Array.from({ length: 60 }, (_, n) => made(`burst-${n}`)),
  );
  await button(page, "Load older events").click();
  assert.equal(new Set(await targets(page, 62)).size, 62);
});

test("the keyboard opens a diff, steps through events and closes the panel", async (t) => {
  const before = { title: "Plan for May", same: 1, owner: { id: 1 }, gone: true };
  const edit = {
    action: "doc.edited",
    before,
    after: { title: "Plan for June", same: 1, owner: { id: "1" }, added: null },
  };
  const tenant = await rig.newTenant([{ action: "doc.created" }, edit]);
  const page = await rig.visit(t, tenant.readerLink());
  await page.locator(".row").first().press("Enter");
  await page.locator(".diff").waitFor();
  const texts = (/** @type {string} */ selector) => page.locator(`.diff ${selector}`).allTextContents();
  assert.deepEqual(await texts(".path"), ["added", "gone", "owner › id", "title"]);
  assert.deepEqual((await texts("del")).slice(-3), ["true", "1", '"Plan for May"']);
  assert.deepEqual((await texts("ins")).slice(-2), ['"1"', '"Plan for June"']);
  assert.equal((await texts("mark")).at(-1), "June");

  await page.locator(".row").first().press("ArrowDown");
  await page.getByRole("heading", { name: "doc.created" }).waitFor();
  await page.keyboard.press("Escape");
  await page.locator(".panel").waitFor({ state: "hidden" });
  assert.match((await page.locator(":focus").textContent()) ?? "", /doc\.created/);
});

test("markup in every field is shown as text", async (t) => {
  const markup = (/** @type {string} */ name) => `<img src=x onerror=alert(1)><i>${name}</i>`;
  const party = (/** @type {string} */ role) =>
    Object.fromEntries(["id", "type", "name", "email"].map((key) => [key, markup(role + key)]));
  const event = {
    ...Object.fromEntries(["action", "project", "id", "unknown"].map((key) => [key, markup(key)])),
    actor: party("actor"),
    target: party("target"),
    related: [party("related")],
    context: { user_agent: markup("agent"), request_id: markup("request") },
    before: { [markup("key")]: markup("before") },
    after: { [markup("key")]: markup("after") },
    metadata: { [markup("name")]: markup("value"), file: "invoice\u202efdp.exe" },
  };
  const tenant = await rig.newTenant([event]);
  await tenant.api("audit/policies", {
    display_name: markup("policy"),
    description: markup("about"),
    condition: { match_all: true },
  });
  await until(async () => (await tenant.api("audit/facets")).projects.length > 0);
  const page = await rig.visit(t, tenant.adminLink({ event: tenant.receipts[0].id, target_id: markup("targetid") }));
  const injected = () => page.locator("i, img[src=x]").count();
  await page.locator(".diff").waitFor();
  await targets(page, 1);
  const shown = await page.locator(".panel").innerText();
  for (const [text] of JSON.stringify(event).matchAll(/<img.*?<\/i>/g)) assert.ok(shown.includes(text), text);
  assert.ok(shown.includes("invoice\\u202efdp.exe"));
  await searchBox(page).fill("project:");
  await page.getByRole("option", { name: markup("project") }).waitFor();
  assert.equal(await injected(), 0);
  await search(page, markup("mistake") + ' "');
  await page.getByRole("alert").getByText(markup("mistake")).waitFor();
  assert.equal(await injected(), 0);
  await page.getByRole("link", { name: "Policies" }).click();
  await page.getByText(markup("about")).waitFor();
  assert.equal(await injected(), 0);
});

test("a pasted root key needs a tenant, and signing out forgets it", async (t) => {
  const page = await rig.visit(t, `${rig.url}/ui`);
  const key = page.getByLabel("Key or viewer token");
  await key.fill(ROOT_KEY);
  await button(page, "Open").click();
  await page.getByText("Name the one to open").waitFor();
  await page.getByLabel(/^Tenant/).fill(library.id);
  await button(page, "Open").click();
  await targets(page, 50);
  await button(page, /Sign out/).click();
  await page.reload();
  await key.waitFor();
});

test("revoking the key ends the session", async (t) => {
  const tenant = await rig.newTenant();
  const page = await rig.visit(t, tenant.adminLink());
  await page.locator(".row").first().waitFor();
  await tenant.api(`keys/${tenant.key.id}`, undefined, "DELETE");
  await page.getByText("has expired or been revoked").waitFor();
  assert.equal(await page.locator(".row").count(), 0);
});

test("a project's reader sees that project, and no admin page", async (t) => {
  await library.api("projects/legal/acls", { principal_id: "lawyer", principal_type: "user", role: "reader" });
  const page = await rig.visit(t, (await library.api("viewer-tokens", { user_id: "lawyer" })).url);
  await page.getByText("End of the results").waitFor();
  assert.deepEqual(new Set(await page.locator(".row .project").allTextContents()), new Set(["legal"]));
  assert.deepEqual(await page.locator("nav a").allTextContents(), ["Events", "Integrity"]);
});

test("no page is wider than a phone", async (t) => {
  const page = await rig.visit(t, demoLink, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
  const fits = async () => {
    await until(async () => (await page.locator(".loading").count()) === 0);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, page.url());
  };
  await targets(page, 50);
  await fits();
  await page.locator(".row", { hasText: "document.updated" }).first().click();
  await page.locator(".diff").waitFor();
  await fits();
  for (const name of ["Integrity", "Forwarders", "Policies", "Retention", "Who looked"]) {
    await page.getByRole("link", { name, exact: true }).click();
    await page.getByRole("heading", { name, exact: true, level: 1 }).waitFor();
    await fits();
  }
});
