/** Who is calling the application: noted by middleware, and added to the events that the request causes. */

import { AsyncLocalStorage } from "node:async_hooks";
import { randomUUID } from "node:crypto";
import { isIP } from "node:net";

import { UsageError } from "./errors.js";
import type { Context } from "./event.js";
import { isObject, type Json } from "./json.js";

/** Headers are bounded, so that a caller cannot make its own event too large to record. */
const USER_AGENT_CHARS = 1024;
const REQUEST_ID = /^[!-~]{1,255}$/;

const storage = new AsyncLocalStorage<Context>();

export interface ContextOptions {
  /** How many of your own proxies add to `X-Forwarded-For`. With 0, the default, that header is ignored. */
  trustedProxies?: number;
}

interface Request {
  headers: Record<string, string | string[] | undefined>;
  socket: { remoteAddress?: string | undefined };
}

/** Middleware for Express, and for anything else that passes Node's own request. */
export function auditContext({ trustedProxies = 0 }: ContextOptions = {}) {
  if (!Number.isInteger(trustedProxies) || trustedProxies < 0) {
    throw new UsageError("trustedProxies must be a number of proxies, such as 1");
  }
  return (request: Request, _response: unknown, next: () => void): void => {
    const header = (name: string) => String(request.headers[name] ?? "");
    // Each proxy appends its own peer. Whatever stands further left, the caller may have written.
    const forwarded = trustedProxies > 0 ? header("x-forwarded-for").split(",").at(-trustedProxies) : undefined;
    const ip = address(forwarded) ?? address(request.socket.remoteAddress);
    const agent = header("user-agent").slice(0, USER_AGENT_CHARS);
    const id = REQUEST_ID.test(header("x-request-id")) ? header("x-request-id") : randomUUID();
    storage.run({ ...(ip && { ip }), ...(agent && { user_agent: agent }), request_id: id }, next);
  };
}

/** What the middleware noted about the request being handled. It is empty outside a request. */
export function currentContext(): Context {
  return { ...storage.getStore() };
}

/** Fills in the fields of `context` that the event leaves out. */
export function addContext(event: Json): Json {
  const noted = storage.getStore();
  if (!noted || !isObject(event)) return event;
  const context = (event.context ??= {});
  if (isObject(context)) for (const [name, value] of Object.entries(noted)) context[name] ??= value as string;
  return event;
}

/** Without any port or zone, and with an IPv4 address in its usual form. */
function address(text = ""): string | undefined {
  const host = text.trim().replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, "$1$2");
  const bare = host.replace(/%.*/, "").replace(/^::ffff:(?=\d+\.)/i, "");
  return isIP(bare) ? bare : undefined;
}
