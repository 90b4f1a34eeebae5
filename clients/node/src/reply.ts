/** What a reply means. */

import type { FieldError, Problem, Recorded } from "./api.js";
import * as errors from "./errors.js";
import { isObject } from "./json.js";

/** How much of a reply that is not a problem is quoted in the error. */
const QUOTED_CHARS = 200;

export interface Reply {
  status: number;
  headers: Headers;
  text: string;
}

/** An empty body reads as `null`. */
export function parsed(reply: Reply): unknown {
  try {
    return JSON.parse(reply.text || "null");
  } catch {
    throw new errors.ProtocolError(`HTTP ${reply.status} with a body that is not JSON; check the URL`);
  }
}

/** A proxy or a wrong URL can answer with a success of its own, which must not pass for a durable write. */
export function acknowledgement(reply: Reply): Recorded {
  const body = parsed(reply);
  if (isObject(body) && Array.isArray(body.warnings)) {
    if (reply.status === 201 && Array.isArray(body.receipts)) return body as Recorded;
    if (reply.status === 202 && typeof body.idempotency_key === "string") return body as Recorded;
  }
  throw new errors.ProtocolError(`HTTP ${reply.status} without an acknowledgement; check the URL`);
}

export function failure(reply: Reply): errors.IndelibleError {
  const { status } = reply;
  if (status < 400) {
    return new errors.ProtocolError(`HTTP ${status}; redirects are not followed, so give the final URL`);
  }
  const problem = problemIn(reply.text);
  const detail = problem?.detail ?? (reply.text.trim().slice(0, QUOTED_CHARS) || "no reason given");
  const message = `${detail} (HTTP ${status}${problem ? `, ${problem.code}` : ""})`;
  const fields = Array.isArray(problem?.errors) ? (problem.errors.filter(isObject) as FieldError[]) : [];
  const seconds = reply.headers.get("retry-after") ?? "";
  const retryAfterMs = /^\d+$/.test(seconds) ? Number(seconds) * 1000 : undefined;
  return new (kindOf(status))(message, status, problem?.code ?? "", fields, problem?.request_id, retryAfterMs);
}

function problemIn(text: string): Problem | undefined {
  try {
    const body = JSON.parse(text);
    return typeof body.code === "string" && typeof body.detail === "string" ? body : undefined;
  } catch {
    return undefined;
  }
}

function kindOf(status: number): typeof errors.ProblemError {
  if (status === 401 || status === 403) return errors.DeniedError;
  if (status === 404 || status === 410) return errors.NotFoundError;
  if (status === 409 || status === 412) return errors.ConflictError;
  if (status === 408 || status === 429 || status >= 500) return errors.UnavailableError;
  return errors.InvalidError;
}
