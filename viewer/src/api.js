// Calls to the service that served this page.

/** @typedef {{key: string, tenant?: string}} Credentials */
/** @typedef {{field: string, message: string}} FieldError */
/** @typedef {{query?: URLSearchParams | Record<string, string>, body?: unknown, signal?: AbortSignal}} Options */

/** Longer than API Gateway's 30 seconds, so that the service's own answer comes first. */
const TIMEOUT_MS = 35_000;

export class ApiError extends Error {
  /**
   * @param {number} status 0 when there was no reply.
   * @param {{detail?: string, code?: string, errors?: FieldError[]}} problem
   */
  constructor(status, problem) {
    super(problem.detail ?? `The service answered ${status}.`);
    this.status = status;
    this.code = problem.code;
    this.errors = problem.errors ?? [];
  }
}

export class Api {
  #credentials;
  /** Called when the key is no longer accepted. */
  onRefused = () => {};

  /** @param {Credentials} credentials */
  constructor(credentials) {
    this.#credentials = credentials;
  }

  /**
   * @param {string} path Under `/v1/`.
   * @param {Options} [options]
   */
  get(path, options) {
    return this.send("GET", path, options);
  }

  /**
   * Every item of a short list, such as a tenant's forwarders.
   * @param {string} path
   * @param {Record<string, string>} [query]
   * @param {AbortSignal} [signal]
   */
  async list(path, query = {}, signal) {
    let page = await this.get(path, { query, signal });
    /** @type {any[]} */
    const items = page.data;
    while (page.next_cursor) {
      page = await this.get(path, { query: { ...query, cursor: page.next_cursor }, signal });
      items.push(...page.data);
    }
    return items;
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {Options} [options]
   * @returns {Promise<any>} The JSON of the reply, or its text.
   */
  async send(method, path, { query, body, signal } = {}) {
    // Relative, so that a stage or a proxy's prefix is kept.
    const url = new URL(`../v1/${path}`, location.href);
    url.search = new URLSearchParams(query).toString();
    const headers = new Headers({ authorization: `Bearer ${this.#credentials.key}` });
    if (this.#credentials.tenant) headers.set("x-tenant", this.#credentials.tenant);
    if (body !== undefined) headers.set("content-type", "application/json");
    const limit = AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])]);
    const reply = await fetch(url, { method, headers, body: JSON.stringify(body), signal: limit }).catch(() => {
      throw new ApiError(0, { detail: "The service could not be reached." });
    });
    if (reply.status === 401) this.onRefused();
    if (!reply.ok) throw new ApiError(reply.status, await reply.json().catch(() => ({})));
    return reply.headers.get("content-type")?.includes("json") ? reply.json() : reply.text();
  }
}

/**
 * Runs `work` over and over while the tab is visible, never two at once, until `signal` aborts.
 * @param {number} pauseMs
 * @param {AbortSignal} signal
 * @param {() => Promise<unknown>} work Shows its own errors.
 */
export async function poll(pauseMs, signal, work) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
    if (signal.aborted) return;
    if (!document.hidden) await work();
  }
}
