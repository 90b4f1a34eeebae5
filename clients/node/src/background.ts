/** A bounded buffer that is sent in the background. Nothing here throws at, or waits in, the code that adds to it. */

import type { FieldError } from "./api.js";
import { Lane, refused, type Batch, type Entry } from "./lane.js";
import { checkedTenant } from "./names.js";
import type { Reply } from "./reply.js";
import { after } from "./retry.js";
import type { Transport } from "./transport.js";

export const REQUESTS_IN_FLIGHT = 8;
const EXIT_TIMEOUT_MS = 2000;
const WARNING_INTERVAL_MS = 60_000;

export interface BufferOptions {
  /** 10,000 by default, the batches being sent included. */
  maxEvents?: number;
  /** 16 MiB by default. */
  maxBytes?: number;
  /** Told of losses, failures and the server's warnings, each at most once a minute. `console.warn` by default. */
  onWarning?: (message: string) => void;
}

/** Everything given to a buffer is in exactly one of the four counts. */
export interface Stats {
  /** Acknowledged by the server. */
  sent: number;
  buffered: number;
  /** Lost to a full buffer, or given up at shutdown. */
  dropped: number;
  /** Lost because the service would never take them. */
  rejected: number;
  lastError: string | null;
}

/** Where entries go. */
export interface Route {
  path: string;
  entryBytes: number;
  batchEntries: number;
  /** For each tenant. Only a single lane keeps the order. */
  lanes: number;
  /** Gives the warnings, or throws if the reply is no acknowledgement. */
  read(reply: Reply): FieldError[];
}

/** Those that hold entries. A wait between tries does not keep the process alive, so they get a last chance. */
const unfinished = new Set<Background>();
const finishAll = () => unfinished.forEach((buffer) => void buffer.shutdown(EXIT_TIMEOUT_MS));

export abstract class Background {
  readonly #transport: Transport;
  readonly #route: Route;
  readonly #options: BufferOptions;
  readonly #lanes = new Map<string, Lane>();
  readonly #stats: Stats = { sent: 0, buffered: 0, dropped: 0, rejected: 0, lastError: null };
  readonly #flushes = new Set<(isAbandoned?: boolean) => void>();
  readonly #warnedAt = new Map<string, number>();
  #bytes = 0;
  #admitted = 0;
  #inFlight = 0;
  #timer: NodeJS.Timeout | undefined;
  #isStarting = false;

  /** @internal */
  constructor(transport: Transport, route: Route, options: BufferOptions) {
    this.#transport = transport;
    this.#route = route;
    this.#options = options;
  }

  stats(): Stats {
    return { ...this.#stats };
  }

  /** Waits until the server has answered for everything buffered so far. False if the time ran out first. */
  flush(timeoutMs = 5000): Promise<boolean> {
    const admitted = this.#admitted;
    const isSettled = () => [...this.#lanes.values()].every((lane) => lane.entries[0]!.serial >= admitted);
    return new Promise((resolve) => {
      const finish = (isFlushed: boolean) => {
        clearTimeout(timer);
        this.#flushes.delete(check);
        resolve(isFlushed);
      };
      const check = (isAbandoned = false) => (isAbandoned ? finish(false) : isSettled() && finish(true));
      const timer = after(timeoutMs, () => finish(false));
      this.#flushes.add(check);
      this.#lanes.forEach((lane) => lane.hurry());
      this.#dispatch();
      check();
    });
  }

  /** Flushes until nothing is left or the time runs out, and then counts what is left as dropped. False if any was. */
  async shutdown(timeoutMs = 5000): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    let isFlushed = await this.flush(timeoutMs);
    while (isFlushed && this.#stats.buffered > 0) isFlushed = await this.flush(deadline - performance.now());
    const left = this.#stats.buffered;
    if (left === 0) return isFlushed;

    this.#lanes.forEach((lane) => lane.request?.abort());
    this.#lanes.clear();
    this.#stats.dropped += left;
    this.#stats.buffered = this.#bytes = 0;
    this.#flushes.forEach((check) => check(true));
    this.#dispatch();
    this.#tell(`${left} still unacknowledged at shutdown, and given up`);
    return false;
  }

  /** @internal */
  protected add(tenant: string | undefined, encode: () => string): void {
    const { maxEvents = 10_000, maxBytes = 16 * 1024 * 1024 } = this.#options;
    let entry;
    try {
      if (tenant !== undefined) checkedTenant(tenant);
      const text = encode();
      entry = { serial: this.#admitted, text, bytes: Buffer.byteLength(text) };
      if (entry.bytes > this.#route.entryBytes) throw new Error(`over the limit of ${this.#route.entryBytes} bytes`);
    } catch (error) {
      this.#stats.rejected++;
      return this.#fail("rejected", error);
    }
    if (this.#stats.buffered >= maxEvents || this.#bytes + entry.bytes > maxBytes) {
      this.#stats.dropped++;
      return this.#warn("dropped", "the buffer is full");
    }

    const name = `${tenant ?? ""}/${this.#admitted++ % this.#route.lanes}`;
    const lane = this.#lanes.get(name) ?? new Lane(tenant);
    this.#lanes.set(name, lane);
    this.#stats.buffered++;
    this.#bytes += entry.bytes;
    if (lane.entries.push(entry) > 1 || this.#isStarting) return;
    // Later, so that what the caller adds next joins the same batch.
    this.#isStarting = true;
    setImmediate(() => {
      this.#isStarting = false;
      this.#dispatch();
    });
  }

  /** Starts the requests that are due, longest waiting first, and sets a timer for the next. */
  #dispatch(): void {
    clearTimeout(this.#timer);
    process.off("beforeExit", finishAll);
    if (this.#lanes.size > 0) unfinished.add(this);
    else unfinished.delete(this);
    if (unfinished.size > 0) process.on("beforeExit", finishAll);

    const idle = [...this.#lanes].filter(([, lane]) => !lane.request).sort(([, a], [, b]) => a.dueAt - b.dueAt);
    for (const [name, lane] of idle.slice(0, REQUESTS_IN_FLIGHT - this.#inFlight)) {
      const waitMs = lane.dueAt - performance.now();
      if (waitMs > 0) {
        this.#timer = after(waitMs, () => this.#dispatch()).unref();
        return;
      }
      this.#inFlight++;
      void this.#deliver(name, lane).finally(() => {
        this.#inFlight--;
        lane.request = undefined;
        this.#dispatch();
      });
    }
  }

  async #deliver(name: string, lane: Lane): Promise<void> {
    const batch = lane.batch(this.#route.batchEntries);
    const body = batch.entries.map((entry) => entry.text).join("");
    const { idempotencyKey } = batch;
    const call = { method: "POST", path: this.#route.path, tenant: lane.tenant, body, idempotencyKey };
    const isAbandoned = () => this.#lanes.get(name) !== lane;
    try {
      const [warning] = this.#route.read(await this.#transport.sendOnce(call, (lane.request = new AbortController())));
      if (isAbandoned()) return;
      this.#settle(name, lane, batch, batch.entries, "sent");
      if (warning) this.#warn("the server warns", `${warning.field}: ${warning.message}`);
    } catch (error) {
      if (isAbandoned()) return;
      const lost = refused(batch, error);
      if (lost.length > 0) this.#settle(name, lane, batch, lost, "rejected");
      else lane.postpone(this.#transport.retry, error);
      this.#fail(lost.length > 0 ? "rejected" : "will retry", error);
    }
  }

  #settle(name: string, lane: Lane, batch: Batch, settled: Entry[], outcome: "sent" | "rejected"): void {
    lane.settle(batch, settled);
    if (lane.entries.length === 0) this.#lanes.delete(name);
    this.#stats[outcome] += settled.length;
    this.#stats.buffered -= settled.length;
    this.#bytes -= settled.reduce((sum, entry) => sum + entry.bytes, 0);
    this.#flushes.forEach((check) => check());
  }

  #fail(kind: string, error: unknown): void {
    this.#stats.lastError = (error as Error).message;
    this.#warn(kind, this.#stats.lastError);
  }

  #warn(kind: string, cause: string): void {
    if (performance.now() - (this.#warnedAt.get(kind) ?? -Infinity) < WARNING_INTERVAL_MS) return;
    this.#warnedAt.set(kind, performance.now());
    // In quotes, since the cause may repeat a user's text.
    this.#tell(`${kind}: ${JSON.stringify(cause)}`);
  }

  #tell(message: string): void {
    const { onWarning = console.warn } = this.#options;
    // A handler that throws or rejects must not reach the caller, nor end the process.
    (async () => onWarning(`indelible ${this.#route.path}: ${message}`))().catch(() => {});
  }
}
