/** Failures, sorted by what the caller must do. */

import type { FieldError, Unreadable } from "./api.js";

export class IndelibleError extends Error {
  override name: string = this.constructor.name;
}

/** Nothing was sent. Correct the URL, key or argument. */
export class UsageError extends IndelibleError {}

/** The reply is not one that Indelible gives. Check the URL. */
export class ProtocolError extends IndelibleError {}

/** No complete reply, after any retries. A write may have happened: repeat it under the same idempotency key. */
export class TransportError extends IndelibleError {}

/** The events are durable, but did not reach the chain in the time allowed. Ask for the receipts again later. */
export class StillQueuedError extends IndelibleError {}

/** The request is not a fresh delivery signed with the secret. Answer it with 401. */
export class WebhookError extends IndelibleError {}

/** A search met damage, so events may be missing from its results. Verify the log. */
export class UnreadableError extends IndelibleError {
  constructor(readonly ranges: Unreadable[]) {
    const positions = ranges.map((range) => `${range.first_seq} to ${range.last_seq}`).join(", ");
    super(`the records at seq ${positions} cannot be read; verify the log`);
  }
}

/** What the server said. A reply from a gateway or proxy has an empty `code`. */
export class ProblemError extends IndelibleError {
  constructor(
    message: string,
    readonly status: number,
    readonly code: string,
    readonly errors: FieldError[],
    readonly requestId: string | undefined,
    readonly retryAfterMs: number | undefined,
  ) {
    super(message);
  }
}

/** Nothing was written. Correct the input. */
export class InvalidError extends ProblemError {}

/** 401 or 403. Use another key, unless `code` is `tenant_suspended`. */
export class DeniedError extends ProblemError {}

export class NotFoundError extends ProblemError {}

/** The request disagrees with what is stored. Reload, then decide. */
export class ConflictError extends ProblemError {}

/** 408, 429 or 5xx, after any retries. A write may have happened: repeat it under the same idempotency key. */
export class UnavailableError extends ProblemError {}
