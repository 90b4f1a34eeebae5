// Compiled against the installed package. Each line that ends in "refused" must fail to compile, and no other.

import express from "express";
import { auditContext, BestEffort, Client, Outbox, Retrievals, verifyWebhook, Watch, type api } from "indelible-client";
import pg from "pg";

/** In the form that `indelible action types` writes. */
interface Actions {
  "doc.approved": { version: number; note?: string };
  "user.login": Record<string, unknown>;
}

const client = new Client<Actions>();
const pool = new pg.Pool();

await client.record({ action: "doc.approved", actor: { id: 7n }, metadata: { version: 2 }, occurred_at: new Date() });
await client.record({ action: "user.login" });
await client.record({ action: "user.logn" }); // refused
await client.record({ action: "doc.approved" }); // refused
await client.record({ action: "doc.approved", metadata: { version: "2" } }); // refused
await client.record({ action: "user.login", outcome: "failed" }); // refused
await client.withTenant("acme").recordOnce("key", [{ action: "user.logn" }]); // refused

new BestEffort(client).record({ action: "user.login" });
new BestEffort(client).record({ action: "user.logn" }); // refused
new Retrievals(client).report({ action: "user.login", spaces: [{ id: "s1" }] });
new Retrievals(client).report({ action: "user.logn" }); // refused
await new Outbox<Actions>().write(await pool.connect(), "acme", { action: "user.login" });
await new Outbox<Actions>().write(await pool.connect(), "acme", { action: "user.logn" }); // refused
await (await Watch.start(client)).count("user.login");
await (await Watch.start(client)).count("user.logn"); // refused

await new Client().record({ action: "anything.at_all", metadata: [1] });
await new Client().record({ actor: { id: "u1" } }); // refused

for await (const record of client.events({ action: ["user.login"], order: "asc" })) record.actor?.id?.toUpperCase();
client.events({ actorId: "u1" }); // refused
(await client.request<api.Tenant>("GET", "/v1/tenants/acme")).id.toUpperCase();
await client.createViewerToken({ user_id: "ada", role: "reader" });
await client.createViewerToken({ user_id: "ada", role: "raeder" }); // refused

express()
  .use(auditContext({ trustedProxies: 1 }))
  .post("/hook", (request) => void verifyWebhook("secret", request.body, request.headers));
verifyWebhook("secret", "{}", new Headers());
