/** Turns any value into JSON that says what it held. It never throws, and its work is bounded. */

import { types } from "node:util";

/** The service's limit. The event itself is the first level. */
const MAX_LEVELS = 64;
/**
 * In characters, with each value counted as 16 more. Whatever exhausts this has over 524,288 values or over 8 MiB of
 * text, and the service refuses both. So a value that was cut short is never recorded as if it were whole.
 */
const BUDGET = 16 * 1024 * 1024;
const VALUE_COST = 16;

export type Json = null | boolean | number | string | Json[] | JsonObject;
export type JsonObject = { [key: string]: Json };

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function toJson(value: unknown): Json {
  return new Converter().read(() => value) ?? null;
}

/** `undefined` stands for what JSON leaves out. */
class Converter {
  #budget = BUDGET;
  #ancestors: object[] = [];

  /** Takes a function, since a getter can throw. */
  read(get: () => unknown): Json | undefined {
    this.#budget -= VALUE_COST;
    try {
      return this.#convert(get());
    } catch {
      return "[unreadable]";
    }
  }

  #convert(value: unknown): Json | undefined {
    switch (typeof value) {
      case "boolean":
        return value;
      case "string":
        return this.#text(value);
      case "number":
        return Number.isFinite(value) ? value : String(value);
      case "bigint":
        return Number.isSafeInteger(Number(value)) ? Number(value) : this.#text(String(value));
      case "object":
        return value && this.#object(value);
      default:
        return undefined;
    }
  }

  #text(text: string): string {
    const kept = text.slice(0, Math.max(this.#budget, 0));
    this.#budget -= kept.length;
    return kept;
  }

  #object(value: object): Json | undefined {
    if (types.isDate(value)) return Number.isNaN(value.getTime()) ? "Invalid Date" : value.toISOString();
    if (types.isBoxedPrimitive(value)) return this.#convert(value.valueOf());
    if (types.isUint8Array(value)) return this.#text(Buffer.from(value.subarray(0, BUDGET)).toString("base64"));
    if (this.#ancestors.includes(value)) return "[circular]";

    const own: unknown = "toJSON" in value && typeof value.toJSON === "function" ? value.toJSON() : value;
    if (typeof own !== "object" || own === null || types.isDate(own)) return this.#convert(own);
    if (this.#ancestors.length === MAX_LEVELS) return "[too deep]";
    this.#ancestors.push(value);
    try {
      return Array.isArray(own) || types.isSet(own) ? this.#list(own) : this.#fields(own);
    } finally {
      this.#ancestors.pop();
    }
  }

  #list(items: Iterable<unknown>): Json[] {
    const list = [];
    for (const item of items) {
      if (this.#budget <= 0) break;
      list.push(this.read(() => item) ?? null);
    }
    return list;
  }

  #fields(value: object): JsonObject {
    // Without a prototype, `__proto__` is a key like any other.
    const fields: JsonObject = Object.create(null);
    const isMap = types.isMap(value);
    const hidden = types.isNativeError(value) ? ["name", "message"] : [];
    let count = 0;
    for (const key of isMap ? value.keys() : new Set([...hidden, ...Object.keys(value)])) {
      if (this.#budget <= 0) break;
      let name = this.#text(typeof key === "object" ? JSON.stringify(this.read(() => key)) : String(key));
      // A Map may have both 1 and "1".
      if (name in fields) name += `#${count}`;
      count++;
      const field = this.read(() => (isMap ? value.get(key) : Reflect.get(value, key as string)));
      if (field !== undefined) fields[name] = field;
    }
    return fields;
  }
}
