// An investigator's questions, asked through the search box.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { alterReplies, button, search, searchBox, startRig, targets, until } from "./rig.js";

const rig = await startRig("--tick", "0.5");
after(rig.stop);

const ada = { id: "ada", name: "Ada Quill", email: "Ada@example.com" };
const bo = { id: "bo", name: "Bo Reed" };
/** @type {(date: string, actor: object, action: string, id: string, ip: string, more?: object) => object} */
const event = (date, actor, action, id, ip, more) => ({
  occurred_at: `${date}T12:00:00Z`,
  actor,
  action,
  target: { id },
  context: { ip },
  ...more,
});
/** The office is 198.51.100.0/24. */
const events = [
  event("2024-01-10", ada, "doc.read", "winter", "203.0.113.4"),
  event("2024-04-10", ada, "doc.read", "contract", "203.0.113.4"),
  event("2024-04-11", bo, "doc.read", "neighbour", "203.0.113.42"),
  event("2024-05-10", ada, "user.invited", "bo", "203.0.113.4", { metadata: { invoice: 4711, note: "Paid in full" } }),
  event("2024-07-01", bo, "folder.shared", "folder", "198.51.100.7", { related: [{ id: "contract" }] }),
  event("2024-07-02", bo, "user.signed_in", "office", "198.51.100.7", { outcome: "failure" }),
  event("2024-07-03", bo, "user.signed_in", "outside", "203.0.113.42", { outcome: "failure" }),
];
const office = await rig.newTenant(events);

test("what did this address do last spring, now that it is archived?", async (t) => {
  const tenant = await rig.newTenant(events);
  await tenant.api("audit/retention", { active_days: 0 }, "PUT");
  await tenant.api("audit/checkpoints", undefined, "POST");
  await until(async () => (await tenant.api("audit/events?ip=0.0.0.0/0")).data.length === 0);
  const page = await rig.visit(t, tenant.readerLink());
  await search(page, "ip:203.0.113.4 from:2024-03-01 to:2024-06-01");
  await page.getByText("No events match").waitFor();
  await button(page, "Search the archive too").click();
  assert.deepEqual(await targets(page, 2), ["bo", "contract"]);
  await page.locator(".chart").getByText("2 events", { exact: true }).waitFor();
  assert.equal(await searchBox(page).inputValue(), "ip:203.0.113.4 from:2024-03-01 to:2024-06-01 in:archive");
  assert.equal(await page.locator(".archive").count(), 0);

  // A link to an archived event opens it, and the event's own links stay in the archive.
  await page.goto(tenant.readerLink({ include_archived: "true", action: "none", event: tenant.receipts[2].id }));
  await page.getByRole("link", { name: "203.0.113.42" }).click();
  assert.deepEqual(await targets(page, 2), ["outside", "neighbour"]);
});

test("the archive is offered only to a reader who may search it, for a range that reaches it", async (t) => {
  const page = await rig.visit(t, `${rig.url}/ui/`);
  await alterReplies(page, /audit\/head/, (head) => (head.archived_until = "2024-02-01T00:00:00Z"));
  const offers = async (/** @type {string} */ from) => {
    await page.goto(office.readerLink({ from, target_id: "contract" }));
    await page.reload({ waitUntil: "networkidle" });
    await targets(page, 1);
    return page.locator(".archive").count();
  };
  assert.deepEqual([await offers("2024-01-31"), await offers("2024-02-01")], [1, 0]);
  await alterReplies(page, /whoami/, (me) => (me.permissions = ["events:read"]));
  assert.equal(await offers("2024-01-31"), 0);
  await page.unrouteAll({ behavior: "wait" });
});

test("who touched this document?", async (t) => {
  const page = await rig.visit(t, office.readerLink({ event: office.receipts[1].id }));
  await page.getByRole("link", { name: "contract" }).click();
  assert.deepEqual(await targets(page, 2), ["folder", "contract"]);
  assert.equal(await searchBox(page).inputValue(), "involves:contract");
  await page.locator(".row", { hasText: "folder.shared" }).click();
  await page.getByRole("link", { name: "Bo Reed" }).click();
  assert.deepEqual(await targets(page, 5), ["outside", "office", "folder", "bo", "neighbour"]);
});

test("which failures came from outside the office?", async (t) => {
  const page = await rig.visit(t, office.readerLink());
  await search(page, "outcome:failure -ip:198.51.100.0/24");
  assert.deepEqual(await targets(page, 1), ["outside"]);
  await page.reload();
  assert.deepEqual(await targets(page, 1), ["outside"]);
  assert.equal(await searchBox(page).inputValue(), "outcome:failure -ip:198.51.100.0/24");
});

test("words, prefixes and exclusions narrow the list and the export", async (t) => {
  const page = await rig.visit(t, office.readerLink());
  await search(page, '4711 "in full" email:ada@EXAMPLE.com recorded_from:1h');
  assert.deepEqual(await targets(page, 1), ["bo"]);
  await search(page, "action:user.* -action:user.invited -action:doc.read -actor:ada");
  assert.deepEqual(await targets(page, 2), ["outside", "office"]);
  await button(page, "Export").click();
  await page.getByLabel("Format").selectOption("parquet");
  await button(page, "Start the export").click();
  await page.getByText("Exported 2 events").waitFor();
  const link = page.getByRole("link", { name: /\.parquet$/ });
  const [download] = await Promise.all([page.waitForEvent("download"), link.click()]);
  assert.equal(readFileSync(await download.path(), "latin1").slice(0, 4), "PAR1");
});

test("the keyboard alone picks a field and a value", async (t) => {
  const page = await rig.visit(t, office.readerLink());
  await page.locator(".row").first().waitFor();
  await page.keyboard.press("/");
  await page.keyboard.type("invo");
  for (const key of ["ArrowDown", "Tab"]) await page.keyboard.press(key);
  await page.keyboard.type("quill");
  await page.getByRole("option", { name: "involves:ada Ada Quill" }).waitFor();
  for (const key of ["ArrowDown", "Enter"]) await page.keyboard.press(key);
  await targets(page, 3);
  await page.keyboard.type("action:do");
  await page.getByRole("option", { name: "action:doc.read" }).waitFor();
  await page.keyboard.press("Escape");
  await page.keyboard.type("c.*");
  await page.keyboard.press("Enter");
  assert.deepEqual(await targets(page, 2), ["contract", "winter"]);
});

test("a mistake is marked where it stands, whether the page or the service finds it", async (t) => {
  const page = await rig.visit(t, office.readerLink({ actor_id: "ada" }));
  const marked = () => page.locator(".mistake mark").allTextContents();
  await search(page, "invoice acter:bo outcome:failure");
  await page.getByRole("alert").getByText("Did you mean “actor”?").waitFor();
  assert.deepEqual(await marked(), ["acter:bo"]);
  await targets(page, 3);
  for (const term of ["ip:203.0.113.0/99", "from:spring", "outcome:maybe"]) {
    await search(page, `actor:bo ${term} invoice`);
    await page.getByRole("alert").getByText(term, { exact: true }).waitFor();
    assert.deepEqual(await marked(), [term]);
  }
  await search(page, "actor:bo");
  await targets(page, 4);
  assert.deepEqual(await marked(), []);
});

test("a long search says how far it has come, stops, and goes on from there", async (t) => {
  const page = await rig.visit(t, `${rig.url}/ui/`);
  let isStuck = true;
  // A request runs out of time only after 20 seconds in a very large log, so that page is made up.
  await page.route(/audit\/events\?/, (route) => {
    const url = route.request().url();
    const outOfTime = { data: [], next_cursor: "further", searched_to: "2024-08-01T00:00:00Z" };
    if (!url.includes("cursor=further")) return route.fulfill({ json: outOfTime });
    if (!isStuck) return route.continue({ url: url.replace("&cursor=further", "") });
  });
  await page.goto(office.readerLink({ words: "4711" }));
  await page.getByText("Searching. No match so far, back to Aug 1, 2024").waitFor();
  await button(page, "Paused").waitFor();
  await Promise.all([page.waitForEvent("requestfailed"), button(page, "Stop").press("Enter")]);
  await button(page, "Keep searching").waitFor();
  isStuck = false;
  await page.keyboard.press("Enter");
  assert.deepEqual(await targets(page, 1), ["bo"]);
  await page.unrouteAll();
  await search(page, "actor:ada");
  await button(page, "Live").waitFor();
});

test("who looked is switched on, and shows the kinds of filter without their values", async (t) => {
  const tenant = await rig.newTenant(events);
  const page = await rig.visit(t, tenant.adminLink({ page: "viewing" }));
  await page.getByRole("switch", { checked: false }).click();
  await page.getByRole("switch", { checked: true }).waitFor();
  assert.deepEqual(await tenant.api("audit/viewing"), { record_views: true });

  await targets(await rig.visit(t, tenant.readerLink({ ip: "203.0.113.4" })), 3);
  await page.bringToFront();
  await page.getByRole("link", { name: "Show who looked" }).click();
  await page.locator(".row", { hasText: "auditor" }).first().click();
  const shown = await page.locator(".panel details pre").textContent();
  assert.deepEqual(JSON.parse(shown ?? "").metadata.filters, ["ip"]);
  assert.doesNotMatch(shown ?? "", /203\.0\.113/);
});
