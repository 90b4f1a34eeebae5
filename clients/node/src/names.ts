/** Checks of the names that go into headers and rows. */

import { UsageError } from "./errors.js";

export function checkedTenant(tenant: unknown): string {
  if (typeof tenant === "string" && /^\w[\w.-]{0,63}$/.test(tenant)) return tenant;
  throw new UsageError("a tenant must be a string of 1 to 64 letters, digits, dots, dashes or underscores");
}

export function checkedIdempotencyKey(key: unknown): string {
  if (typeof key === "string" && /^[!-~]{1,255}$/.test(key)) return key;
  throw new UsageError("an idempotency key must be 1 to 255 visible ASCII characters");
}
