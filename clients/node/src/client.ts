/** Strict recording, reading, and every other route. */

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";

import type * as api from "./api.js";
import { addContext } from "./context.js";
import { ProtocolError, StillQueuedError, UnreadableError } from "./errors.js";
import type { AnyActions, AuditEvent, AuditRecord } from "./event.js";
import { isObject, toJson, type Json } from "./json.js";
import { checkedIdempotencyKey, checkedTenant } from "./names.js";
import { acknowledgement, parsed } from "./reply.js";
import { backoffMs, DEFAULT_RETRY, type Retry } from "./retry.js";
import { Transport, type Call, type Query } from "./transport.js";

/** A little over the 30 s at which API Gateway gives up. */
const DEFAULT_TIMEOUT_MS = 35_000;
/** A busy queue is drained within about a second, so polling starts quickly and never slows below that. */
const POLLING: Retry = { attempts: Infinity, firstDelayMs: 25, maxDelayMs: 1000 };

export interface ClientOptions {
  /** `INDELIBLE_URL` by default. It may end in a path, such as an API Gateway stage. */
  url?: string | undefined;
  /** `INDELIBLE_KEY` by default. */
  key?: string | undefined;
  /** The root key and service keys must name a tenant. A tenant's key implies its own. */
  tenant?: string | undefined;
  retry?: Partial<Retry>;
  /** Bounds each try of a call. */
  timeoutMs?: number;
}

/** Events that are durable. */
export interface Recorded {
  idempotencyKey: string;
  /** In input order, or `null` while the events wait in the server's queue. */
  receipts: api.Receipt[] | null;
  warnings: api.FieldError[];
  /** The key had been used for these events before, and nothing new was written. */
  replayed: boolean;
}

export type Page<Item> = Omit<api.EventPage, "data"> & { data: Item[] };

/** Each event is a document of its own, and so has the service's limits on a document to itself. */
export function eventLine(event: Json): string {
  // In a list, so that whatever it holds, it is read as exactly one event.
  return `${JSON.stringify([event])}\n`;
}

export class Client<Actions = AnyActions> {
  readonly tenant: string | undefined;
  /** @internal */
  readonly transport: Transport;
  readonly #options: ClientOptions;

  constructor(options: ClientOptions = {}) {
    const { url = process.env.INDELIBLE_URL ?? "", key = process.env.INDELIBLE_KEY ?? "", tenant } = options;
    const retry = { ...DEFAULT_RETRY, ...options.retry };
    this.transport = new Transport(url.trim(), key.trim(), retry, options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    this.tenant = tenant === undefined ? undefined : checkedTenant(tenant);
    this.#options = { ...options, url, key };
  }

  /** A cheap copy that speaks for another tenant. */
  withTenant(tenant: string): Client<Actions> {
    return new Client({ ...this.#options, tenant: checkedTenant(tenant) });
  }

  /** Returns once the event is durable. Every retry carries the same idempotency key, so it is stored at most once. */
  async record(event: AuditEvent<Actions>): Promise<Recorded> {
    return this.recordAll([event]);
  }

  /** Records up to 1,000 events in order. If one is invalid, none is stored. */
  async recordAll(events: readonly AuditEvent<Actions>[]): Promise<Recorded> {
    return this.#record(randomUUID(), events.map(toJson).map(addContext));
  }

  /**
   * Records under the caller's own key, so that the call can be repeated after an error or a restart.
   * The request's context is not added: a repeat may come from another request, and must send the same events.
   */
  async recordOnce(idempotencyKey: string, events: readonly AuditEvent<Actions>[]): Promise<Recorded> {
    return this.#record(checkedIdempotencyKey(idempotencyKey), events.map(toJson));
  }

  /** The receipts of an earlier request, or `null` while it is queued. An unknown key is a `NotFoundError`. */
  async receipts(idempotencyKey: string): Promise<api.Receipt[] | null> {
    // In hex, since API Gateway undoes a path's escapes before it routes.
    const path = `/v1/audit/receipts/~${Buffer.from(checkedIdempotencyKey(idempotencyKey)).toString("hex")}`;
    const reply = await this.#send({ method: "GET", path });
    if (reply.status === 202) return null;
    const body = parsed(reply);
    if (!isObject(body) || !Array.isArray(body.receipts)) throw new ProtocolError("the reply has no receipts");
    return body.receipts as api.Receipt[];
  }

  /** Waits until the events are in the chain, which they already are unless the server queued them. */
  async waitForReceipts(recorded: Recorded, timeoutMs = 30_000): Promise<api.Receipt[]> {
    const deadline = performance.now() + timeoutMs;
    let { receipts } = recorded;
    for (let polls = 1; !receipts; polls++) {
      if (performance.now() >= deadline) {
        throw new StillQueuedError(`the events are queued under ${recorded.idempotencyKey}, but not yet in the chain`);
      }
      await sleep(backoffMs(POLLING, polls));
      receipts = await this.receipts(recorded.idempotencyKey);
    }
    return receipts;
  }

  /** Every matching record. If the search met damage, an `UnreadableError` follows the last one. */
  async *events(query: api.EventQuery = {}): AsyncGenerator<AuditRecord, void> {
    const unreadable = [];
    for await (const page of this.pages<AuditRecord>("/v1/audit/events", query)) {
      unreadable.push(...(page.unreadable ?? []));
      yield* page.data;
    }
    if (unreadable.length > 0) throw new UnreadableError(unreadable);
  }

  /** The pages of any list. A page may be empty without being the last. */
  async *pages<Item = unknown>(path: string, query: Query = {}): AsyncGenerator<Page<Item>, void> {
    let { cursor } = query;
    do {
      const page = await this.request<Page<Item> | null>("GET", path, { query: { ...query, cursor } });
      if (!Array.isArray(page?.data)) throw new ProtocolError("the reply is not a page of a list");
      if (cursor && page.next_cursor === cursor) throw new ProtocolError("the list's cursor does not advance");
      cursor = page.next_cursor;
      yield page;
    } while (cursor);
  }

  head(): Promise<api.LogHead> {
    return this.request("GET", "/v1/audit/head");
  }

  /** A read-only token for a signed-in user. Hand its `url` to the browser. */
  createViewerToken(token: api.NewViewerToken): Promise<api.ViewerToken> {
    return this.request("POST", "/v1/viewer-tokens", { body: token });
  }

  /** Calls any route that answers in JSON. Pass each part of `path` that a user chose through `segment`. */
  async request<Result = unknown>(
    method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE",
    path: string,
    { query, body }: { query?: Query; body?: unknown } = {},
  ): Promise<Result> {
    const text = body === undefined ? undefined : JSON.stringify(toJson(body));
    return parsed(await this.#send({ method, path, query, body: text })) as Result;
  }

  async #record(idempotencyKey: string, events: Json[]): Promise<Recorded> {
    const body = events.map(eventLine).join("");
    const reply = await this.#send({ method: "POST", path: "/v1/audit/events", body, idempotencyKey });
    const { receipts = null, warnings } = acknowledgement(reply);
    return { idempotencyKey, receipts, warnings, replayed: reply.headers.get("idempotent-replayed") === "true" };
  }

  #send(call: Omit<Call, "tenant">) {
    return this.transport.send({ ...call, tenant: this.tenant });
  }
}
