/** Receiving from a webhook forwarder: its signature, as Standard Webhooks describes, and its sequence. */

import { createHmac, timingSafeEqual } from "node:crypto";

import { UsageError, WebhookError } from "./errors.js";
import type { AuditRecord } from "./event.js";

/** One request from a forwarder. */
export interface Delivery {
  /** The same on every retry. */
  id: string;
  /** Only `live` deliveries are in order. This comes from a header that the signature does not cover. */
  kind: "live" | "replay" | "test";
  tenant: string;
  /** The range includes events that the forwarder filtered out. */
  firstSeq: number;
  lastSeq: number;
  events: AuditRecord[];
}

export interface WebhookOptions {
  /** How far the signature's time may be from `now`: five minutes by default. */
  toleranceMs?: number;
  now?: Date;
}

export interface Sequence {
  /** `repeat`: it starts at positions seen before. `unordered`: it is a replay or a test. */
  status: "next" | "gap" | "repeat" | "unordered";
  /** The positions that a gap skipped. */
  missing: { firstSeq: number; lastSeq: number } | null;
  /** Store this with the events, and pass it with the next delivery. */
  nextSeq: number | null;
}

type HeaderSource = { get(name: string): string | null } | Record<string, string | string[] | undefined>;

/** `body` is the request's own bytes, before any parsing. */
export function verifyWebhook(
  secret: string,
  body: Uint8Array | string,
  headers: HeaderSource,
  { toleranceMs = 300_000, now = new Date() }: WebhookOptions = {},
): Delivery {
  const key = Buffer.from(/^whsec_([A-Za-z0-9+/]+=*)$/.exec(String(secret).trim())?.[1] ?? "", "base64");
  if (key.length < 24) throw new UsageError("the secret must be whsec_ and the base64 of at least 24 bytes");
  if (typeof body !== "string" && !ArrayBuffer.isView(body)) {
    throw new UsageError('the body must be the raw bytes; in Express, use express.raw({ type: "*/*" })');
  }

  const [id, timestamp] = [header(headers, "webhook-id"), header(headers, "webhook-timestamp")];
  const mac = createHmac("sha256", key).update(`${id}.${timestamp}.`).update(body).digest("base64");
  const expected = Buffer.from(`v1,${mac}`);
  const matches = (given: Buffer) => given.length === expected.length && timingSafeEqual(given, expected);
  const signatures = header(headers, "webhook-signature").split(" ");
  if (!signatures.some((signature) => matches(Buffer.from(signature)))) {
    throw new WebhookError("no signature matches the secret");
  }
  if (!(Math.abs(now.getTime() - Number(timestamp) * 1000) <= toleranceMs)) {
    throw new WebhookError("the signature's time is too far from the present");
  }

  const kind = header(headers, "indelible-delivery");
  if (kind !== "live" && kind !== "replay" && kind !== "test") {
    throw new WebhookError("the header indelible-delivery is not live, replay or test");
  }
  return { id, kind, ...envelope(Buffer.from(body).toString()) };
}

/** Says how a delivery joins those before it. `nextSeq` comes from the last call, and is `null` at first. */
export function checkSequence(delivery: Delivery, nextSeq: number | null | undefined): Sequence {
  const { kind, firstSeq, lastSeq } = delivery;
  if (kind !== "live") return { status: "unordered", missing: null, nextSeq: nextSeq ?? null };
  const expected = nextSeq ?? firstSeq;
  return {
    status: firstSeq > expected ? "gap" : firstSeq < expected ? "repeat" : "next",
    missing: firstSeq > expected ? { firstSeq: expected, lastSeq: firstSeq - 1 } : null,
    nextSeq: Math.max(expected, lastSeq + 1),
  };
}

function header(headers: HeaderSource, name: string): string {
  const value =
    typeof headers.get === "function"
      ? headers.get(name)
      : Object.entries(headers).find(([given]) => given.toLowerCase() === name)?.[1];
  if (!value) throw new WebhookError(`the header ${name} is missing`);
  return String(value);
}

/** The range is read from the body, which is signed, and not from `indelible-sequence`, which is not. */
function envelope(text: string): Omit<Delivery, "id" | "kind"> {
  try {
    const { tenant, first_seq: firstSeq, last_seq: lastSeq, events } = JSON.parse(text);
    const hasRange = Number.isInteger(firstSeq) && Number.isInteger(lastSeq);
    if (typeof tenant === "string" && hasRange && Array.isArray(events)) return { tenant, firstSeq, lastSeq, events };
  } catch {
    // The same refusal as for any other shape.
  }
  throw new WebhookError("the body is not a batch of events");
}
