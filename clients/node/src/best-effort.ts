/** Recording that never fails or blocks the caller, at the price of losing what does not fit in its buffer. */

import type { FieldError } from "./api.js";
import { Background, REQUESTS_IN_FLIGHT, type BufferOptions, type Route } from "./background.js";
import { eventLine, type Client } from "./client.js";
import { addContext } from "./context.js";
import type { AnyActions, AuditEvent, Retrieval } from "./event.js";
import { isObject, toJson, type Json } from "./json.js";
import { acknowledgement, parsed } from "./reply.js";

const EVENTS: Route = {
  path: "/v1/audit/events",
  entryBytes: 256 * 1024,
  batchEntries: 1000,
  lanes: 1,
  read: (reply) => acknowledgement(reply).warnings,
};

const RETRIEVALS: Route = {
  path: "/v1/audit/retrievals",
  entryBytes: 4 * 1024 * 1024,
  batchEntries: 1,
  lanes: REQUESTS_IN_FLIGHT,
  read(reply) {
    const body = parsed(reply);
    if (isObject(body) && body.logged === false) return (body.warnings ?? []) as FieldError[];
    return acknowledgement(reply).warnings;
  },
};

/** The names from which the service reads an event's time, in snake_case or camelCase. */
const EVENT_TIME = /^((occurred_?|created_?)?at|(event_?|@)?time(stamp)?|ts|datetime)$/i;
const RETRIEVAL_TIME = new RegExp(`${EVENT_TIME.source}|^started_?at$`, "i");

/** An event that waits in a buffer must not take the time of its arrival. */
function dated(event: Json, timeName: RegExp): Json {
  if (isObject(event) && !Object.keys(event).some((name) => timeName.test(name) && event[name] !== null)) {
    event.occurred_at = new Date().toISOString();
  }
  return event;
}

/** Sends events in batches, each tenant's in order. Make one, and share it. */
export class BestEffort<Actions = AnyActions> extends Background {
  readonly #tenant: string | undefined;

  constructor(client: Client<Actions>, options: BufferOptions = {}) {
    super(client.transport, EVENTS, options);
    this.#tenant = client.tenant;
  }

  /** Buffers the event, or counts it as lost. An event without a time gets the present one. */
  record(event: AuditEvent<Actions>, tenant = this.#tenant): void {
    this.add(tenant, () => eventLine(dated(addContext(toJson(event)), EVENT_TIME)));
  }
}

/** Reports searches and retrievals. They have a buffer of their own, so that they cannot crowd out events. */
export class Retrievals<Actions = AnyActions> extends Background {
  readonly #tenant: string | undefined;

  constructor(client: Client<Actions>, options: BufferOptions = {}) {
    super(client.transport, RETRIEVALS, options);
    this.#tenant = client.tenant;
  }

  /** Buffers the report, or counts it as lost. */
  report(retrieval: Retrieval<Actions>, tenant = this.#tenant): void {
    this.add(tenant, () => JSON.stringify(dated(addContext(toJson(retrieval)), RETRIEVAL_TIME)));
  }
}
