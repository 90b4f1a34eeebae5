/** Entries of one tenant that are sent in order, and what to do when the service does not take them. */

import { randomUUID } from "node:crypto";

import { ConflictError, DeniedError, InvalidError, NotFoundError, ProblemError } from "./errors.js";
import { askedMs, backoffMs, type Retry } from "./retry.js";

/** Within the 1 MiB that nginx accepts by default. */
const BATCH_BYTES = 1_000_000;
const MAX_ASKED_MS = 3_600_000;

export interface Entry {
  /** Rises with each entry that a buffer admits. */
  serial: number;
  text: string;
  bytes: number;
}

export interface Batch {
  /** It stays when refused entries are taken out, so that the rest cannot be stored twice after a lost reply. */
  idempotencyKey: string;
  entries: Entry[];
}

export class Lane {
  /** An entry stays here until the service has answered for it. */
  entries: Entry[] = [];
  /** Present while a request is in flight. */
  request: AbortController | undefined;
  dueAt = performance.now();
  #batch: Batch | undefined;
  #failures = 0;
  #askedUntil = 0;

  constructor(readonly tenant: string | undefined) {}

  /** The same batch until it is settled. */
  batch(mostEntries: number): Batch {
    let bytes = 0;
    const fits = (entry: Entry, index: number) => (bytes += entry.bytes) <= BATCH_BYTES || index === 0;
    return (this.#batch ??= { idempotencyKey: randomUUID(), entries: this.entries.slice(0, mostEntries).filter(fits) });
  }

  /** Takes out entries of the batch that the service has answered for. */
  settle(batch: Batch, settled: Entry[]): void {
    const rest = batch.entries.filter((entry) => !settled.includes(entry));
    this.entries.splice(0, batch.entries.length, ...rest);
    this.#batch = rest.length > 0 ? { ...batch, entries: rest } : undefined;
    this.#failures = 0;
    this.dueAt = performance.now();
  }

  postpone(retry: Retry, error: unknown): void {
    this.#askedUntil = performance.now() + Math.min(askedMs(error), MAX_ASKED_MS);
    this.dueAt = Math.max(this.#askedUntil, performance.now() + backoffMs(retry, ++this.#failures));
  }

  /** Ends the backoff, but not a wait that the service asked for. */
  hurry(): void {
    this.#failures = 0;
    this.dueAt = Math.min(this.dueAt, Math.max(this.#askedUntil, performance.now()));
  }
}

/** The entries that no retry would get in. Any other failure, a refused key included, can be put right: they wait. */
export function refused(batch: Batch, error: unknown): Entry[] {
  if (!(error instanceof ProblemError)) return [];
  const named = batch.entries.filter((_, index) => error.errors.some((field) => field.index === index));
  if (error instanceof InvalidError) return named.length > 0 ? named : batch.entries;
  if (error instanceof DeniedError) return error.code === "tenant_suspended" ? batch.entries : named;
  // Without a code it comes from a gateway, which may be in the middle of a deployment.
  return (error instanceof NotFoundError || error instanceof ConflictError) && error.code ? batch.entries : [];
}
