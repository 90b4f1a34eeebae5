// What the catalogue of actions adds to the events page.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { searchBox, startRig, targets } from "./rig.js";

const rig = await startRig("--tick", "3600");
after(rig.stop);

const EVENTS = ["constructor", "doc.approved"].map((action) => ({ action, actor: "ada", target: "d1" }));

test("an action's description is on its row, in its panel and among the suggestions", async (t) => {
  const [tenant, description] = [await rig.newTenant(EVENTS), "A reviewer <b>signed</b> it off."];
  await tenant.api("audit/actions/doc.approved", { description }, "PUT");
  const page = await rig.visit(t, tenant.readerLink({ actor_id: "ada" }));
  await targets(page, 2);
  const [declared, undeclared] = await page.locator(".row .action code").all();
  assert.deepEqual([await declared.getAttribute("title"), await undeclared.getAttribute("title")], [description, null]);

  await declared.click();
  await page.locator(".panel").getByText(description).waitFor();
  await searchBox(page).fill("action:signed");
  await page.getByRole("option", { name: "doc.approved" }).getByText(description).waitFor();
});

test("the events are shown when the catalogue cannot be had", async (t) => {
  const tenant = await rig.newTenant(EVENTS);
  const page = await rig.visit(t, `${rig.url}/ui/`);
  await page.route(/audit\/actions/, (route) => route.fulfill({ status: 503 }));
  await page.goto(tenant.readerLink({ actor_id: "ada" }));
  assert.deepEqual(await targets(page, 2), ["d1", "d1"]);
});
