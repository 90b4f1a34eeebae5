// Does what the scenarios ask, a line of JSON at a time, with the installed package.

import { once } from "node:events";
import { createInterface } from "node:readline";
import { inspect } from "node:util";

import express from "express";
import * as indelible from "indelible-client";
import pg from "pg";

import { samples } from "./samples.js";

let client, buffer, watch, database;
const warnings = [];
const ms = (seconds) => (seconds === undefined ? undefined : seconds * 1000);
const outbox = new indelible.Outbox();

/** The scenarios name the client's own fields as Python does. */
function snakeCase(object) {
  const renamed = ([name, value]) => [name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`), value];
  return Object.fromEntries(Object.entries(object).map(renamed));
}

const operations = {
  connect({ url, key, tenant, attempts = 5, first_delay = 0.01, timeout }) {
    const retry = { attempts, firstDelayMs: ms(first_delay) };
    client = new indelible.Client({ url, key, tenant, retry, timeoutMs: ms(timeout) });
    return inspect(client, { depth: null });
  },
  with_tenant: ({ tenant }) => void (client = client.withTenant(tenant)),
  record: async ({ event }) => snakeCase(await client.record(event)),
  record_all: async ({ events }) => snakeCase(await client.recordAll(events)),
  record_once: async ({ key, events }) => snakeCase(await client.recordOnce(key, events)),
  receipts: ({ key }) => client.receipts(key),
  wait_for_receipts: ({ key, timeout }) => client.waitForReceipts({ idempotencyKey: key, receipts: null }, ms(timeout)),
  request: ({ method, path, name, body }) =>
    client.request(method, path + (name === undefined ? "" : indelible.segment(name)), { body }),
  viewer_token: (token) => client.createViewerToken(token),

  async events({ query }) {
    const records = [];
    for await (const record of client.events(query)) records.push(record);
    return records;
  },
  async pages({ path, query }) {
    const pages = [];
    for await (const page of client.pages(path, query)) pages.push(page.data);
    return pages;
  },

  start_watch: async () => void (watch = await indelible.Watch.start(client)),
  watched: async ({ action }) => [await watch.events(), await watch.count(action), await watch.latest(action)],

  start_buffer({ retrievals, max_events, max_bytes }) {
    const onWarning = (message) => {
      warnings.push(message);
      throw new Error("a handler's own fault must stay its own");
    };
    const Kind = retrievals ? indelible.Retrievals : indelible.BestEffort;
    buffer = new Kind(client, { maxEvents: max_events, maxBytes: max_bytes, onWarning });
    warnings.length = 0;
  },
  add: ({ events, tenant }) => events.forEach((event) => (buffer.report ?? buffer.record).call(buffer, event, tenant)),
  flush: ({ timeout }) => buffer.flush(ms(timeout)),
  shutdown: ({ timeout }) => buffer.shutdown(ms(timeout)),
  stats: () => snakeCase(buffer.stats()),
  warnings: () => warnings,

  webhook({ secret, body, headers, now, next_seq }) {
    const options = now === undefined ? {} : { now: new Date(ms(now)) };
    const raw = typeof body === "string" ? Buffer.from(body) : body;
    const delivery = indelible.verifyWebhook(secret, raw, headers, options);
    const { status, missing, nextSeq } = indelible.checkSequence(delivery, next_seq);
    return { ...snakeCase(delivery), status, missing: missing && Object.values(missing), next_seq: nextSeq };
  },

  async open_database({ url }) {
    await database?.end();
    database = new pg.Client(url);
    await database.connect();
  },
  sql: async ({ text }) => void (await database.query(text)),
  outbox: ({ tenant, event }) => outbox.write(database, tenant, event),

  /** An application that records the body of each request in the way that its path names, and gives its port. */
  async serve({ trusted_proxies }) {
    const ways = {
      strict: (event) => client.record(event),
      once: (event) => client.recordOnce("same-key", [event]),
      buffered: (event) => buffer.record(event),
      outbox: (event) => outbox.write(database, "acme", event),
    };
    const app = express().use(indelible.auditContext({ trustedProxies: trusted_proxies }), express.json());
    app.post("/:way", async (request, response) => {
      await ways[request.params.way](request.body);
      response.json(indelible.currentContext());
    });
    const server = app.listen(0, "127.0.0.1").unref();
    await once(server, "listening");
    return server.address().port;
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const [name, options] = JSON.parse(line, (_, value) => (value?.$ ? samples[value.$]() : value));
  try {
    console.log(JSON.stringify({ value: (await operations[name](options)) ?? null }));
  } catch (error) {
    const retry_after = error.retryAfterMs / 1000;
    console.log(
      JSON.stringify({ error: { ...snakeCase(error), name: error.name, message: error.message, retry_after } }),
    );
  }
}
await database?.end();
process.on("exit", () => warnings.forEach((warning) => console.log(warning)));
