// Whatever ingest accepts, the page shows and proves: arbitrary JSON in every field that a caller controls.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { button, startRig } from "./rig.js";

const rig = await startRig("--tick", "3600");
after(rig.stop);

/** Keys that JavaScript or some library gives a meaning to, and keys that sort differently in different languages. */
const TEXTS = [
  ..."__proto__ constructor prototype toJSON toString valueOf length then from to 10 9".split(" "),
  ...["$serde_json::private::RawValue", "", "\u{1F600}", "\uFF5E", 'a\u0000"\\\u2028', "<b>"],
];
const SCALARS = [null, true, false, 0, -7, 0.1, 1e21, 5e-324, ...TEXTS];

/** @param {number} seed */
function arbitraryEvent(seed) {
  const below = (/** @type {number} */ limit) => (seed = (seed * 48271) % 2147483647) % limit;
  /** @type {(depth: number) => Record<string, unknown>} */
  const object = (depth) =>
    Object.fromEntries(Array.from({ length: 1 + below(4) }, () => [TEXTS[below(TEXTS.length)], any(depth - 1)]));
  /** @type {(depth: number) => unknown} */
  const any = (depth) => {
    const kind = depth === 0 ? 0 : below(4);
    if (kind === 0) return SCALARS[below(SCALARS.length)];
    return kind === 1 ? Array.from({ length: below(3) }, () => any(depth - 1)) : object(depth);
  };
  const party = () => ({ ...object(2), id: "p1", name: any(2) });
  const parties = { actor: party(), target: party(), related: [party()] };
  const details = { context: object(3), before: object(3), after: any(3), metadata: object(4) };
  return { ...object(3), action: "doc.updated", ...parties, ...details, ...(below(2) === 0 && { diff: any(3) }) };
}

test("any event that was accepted is shown as it was sent, and proven", async (t) => {
  const events = Array.from({ length: 16 }, (_, n) => arbitraryEvent(1000 + n));
  const tenant = await rig.newTenant(events);
  const page = await rig.visit(t, tenant.readerLink({ action: "doc.updated" }));
  for (const [index, sent] of events.toReversed().entries()) {
    await page.locator(".row").nth(index).click();
    await button(page, "Check in this browser").click();
    assert.match(await page.locator(".panel .notice:has(.steps)").innerText(), /is in the signed log, unaltered/);
    const shown = JSON.parse((await page.locator(".panel details pre").textContent()) ?? "");
    assert.deepEqual([shown.metadata, shown.before], [sent.metadata, sent.before]);
    await button(page, "Close the event").click();
  }
});
