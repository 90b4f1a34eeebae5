/** One request to any route. */

import { setTimeout as sleep } from "node:timers/promises";

import { IndelibleError, ProtocolError, TransportError, UnavailableError, UsageError } from "./errors.js";
import { failure, type Reply } from "./reply.js";
import { after, askedMs, backoffMs, type Retry } from "./retry.js";

/** Lambda's replies end at 6 MB. This leaves room for a local server's, and still stops an endless one. */
const MAX_REPLY_BYTES = 64 * 1024 * 1024;
const PATH = /^(\/[\w.~%!$&'()*+,;=:@-]+)+$/;
const DOTS = /\/(\.|%2e){1,2}(\/|$)/i;
const NEVER_CONNECTED = ["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "UND_ERR_CONNECT_TIMEOUT"];

type Parameter = string | number | boolean | Date;
/** A list repeats its parameter. */
export type Query = Record<string, Parameter | Parameter[] | null | undefined>;

export interface Call {
  method: string;
  path: string;
  tenant: string | undefined;
  query?: Query | undefined;
  body?: string | undefined;
  idempotencyKey?: string;
}

/** Escapes text for use as one segment of a path. */
export function segment(text: string): string {
  return encodeURIComponent(text);
}

export class Transport {
  readonly #base: URL;
  readonly #key: string;

  constructor(
    url: string,
    key: string,
    readonly retry: Retry,
    readonly timeoutMs: number,
  ) {
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url)) {
      throw new UsageError("the URL must start with http:// or https:// and name a host; give it or set INDELIBLE_URL");
    }
    this.#base = new URL(url);
    if (this.#base.search || this.#base.hash || this.#base.username || this.#base.password) {
      throw new UsageError("the URL must have no query, fragment or user name");
    }
    if (!key) throw new UsageError("there is no key; give one or set INDELIBLE_KEY");
    if (!/^[ -~]+$/.test(key)) throw new UsageError("the key holds a character that no key has");
    this.#key = key;
  }

  /** Tries again where that is safe: a read, a write under an idempotency key, or one that never left or got a 429. */
  async send(call: Call): Promise<Reply> {
    for (let failures = 1; ; failures++) {
      try {
        return await this.sendOnce(call);
      } catch (error) {
        const hasTries = failures < this.retry.attempts && askedMs(error) <= this.retry.maxDelayMs;
        if (!hasTries || !mayRepeat(call, error)) throw error;
        await sleep(Math.max(askedMs(error), backoffMs(this.retry, failures)));
      }
    }
  }

  async sendOnce(call: Call, abort = new AbortController()): Promise<Reply> {
    const request = this.#request(call);
    const timer = after(this.timeoutMs, () => abort.abort(new Error(`timed out after ${this.timeoutMs} ms`)));
    try {
      const response = await fetch(request, { signal: abort.signal });
      const reply = { status: response.status, headers: response.headers, text: await boundedText(response) };
      if (!response.ok) throw failure(reply);
      return reply;
    } catch (error) {
      if (error instanceof IndelibleError) throw error;
      const cause = ((error as Error).cause ?? error) as NodeJS.ErrnoException;
      // Only the origin, since the rest of a URL may hold a search term.
      throw new TransportError(`no reply from ${this.#base.origin}: ${cause.message || cause.code}`, { cause });
    } finally {
      clearTimeout(timer);
    }
  }

  #request({ method, path, tenant, query = {}, body, idempotencyKey }: Call): Request {
    // A URL parser resolves dots even when they are escaped, and the call would reach another route.
    if (!PATH.test(path) || DOTS.test(path)) {
      throw new UsageError("a path must start with a slash, and each name in it be escaped and be more than dots");
    }
    const url = new URL(this.#base.origin + this.#base.pathname.replace(/\/+$/, "") + path);
    for (const [name, values] of Object.entries(query)) {
      for (const value of [values ?? []].flat()) {
        url.searchParams.append(name, value instanceof Date ? value.toISOString() : String(value));
      }
    }
    const headers = {
      authorization: `Bearer ${this.#key}`,
      "user-agent": "indelible-client-node",
      ...(tenant && { "x-tenant": tenant }),
      ...(body && { "content-type": "application/json" }),
      ...(idempotencyKey && { "idempotency-key": idempotencyKey }),
    };
    return new Request(url, { method, headers, body, redirect: "manual" });
  }
}

function mayRepeat(call: Call, error: unknown): boolean {
  const isIdempotent = call.method === "GET" || call.idempotencyKey !== undefined;
  if (error instanceof UnavailableError) return isIdempotent || error.status === 429;
  if (!(error instanceof TransportError)) return false;
  return isIdempotent || NEVER_CONNECTED.includes((error.cause as NodeJS.ErrnoException).code ?? "");
}

async function boundedText(response: Response): Promise<string> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of response.body ?? []) {
    bytes += chunk.length;
    if (bytes > MAX_REPLY_BYTES) throw new ProtocolError(`the reply is longer than ${MAX_REPLY_BYTES} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}
