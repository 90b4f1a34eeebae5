/** When to try again: exponential backoff with jitter. */

import { ProblemError } from "./errors.js";

export interface Retry {
  /** Tries in all, the first included. */
  attempts: number;
  firstDelayMs: number;
  /** The longest wait. A server that asks for a longer one gets no retry, and the error has its `retryAfterMs`. */
  maxDelayMs: number;
}

/** About a second of waiting in all, unless the server asks for more. */
export const DEFAULT_RETRY: Retry = { attempts: 5, firstDelayMs: 100, maxDelayMs: 30_000 };

export function backoffMs(retry: Retry, failures: number): number {
  const ceiling = Math.min(retry.firstDelayMs * 2 ** Math.min(failures - 1, 20), retry.maxDelayMs);
  return ceiling * (0.5 + Math.random() / 2);
}

/** The wait that the server asked for. */
export function askedMs(error: unknown): number {
  return (error instanceof ProblemError && error.retryAfterMs) || 0;
}

/** Node fires at once a timer that is set for longer than 24 days, as one for `Infinity` is. */
export function after(delayMs: number, action: () => void) {
  return setTimeout(action, Math.min(Math.max(delayMs, 0), 2 ** 31 - 1));
}
