/** Events that commit with the application's own PostgreSQL transaction, or not at all. */

import { addContext } from "./context.js";
import type { AnyActions, AuditEvent } from "./event.js";
import { toJson } from "./json.js";
import { checkedTenant } from "./names.js";

/** By way of text, so that a driver which encodes `json` parameters itself does not encode this one twice. */
const INSERT = "INSERT INTO indelible_outbox (tenant, event) VALUES ($1, $2::text::json)";

/** A connection in the style of `pg`. */
export interface Queryable {
  query(text: string, values: string[]): PromiseLike<unknown>;
}

export class Outbox<Actions = AnyActions> {
  /**
   * Inserts the event through `connection`, which must be the one that holds the transaction, and not its pool.
   * Nothing in the event can make the statement fail.
   */
  async write(connection: Queryable, tenant: string, event: AuditEvent<Actions>): Promise<void> {
    const text = JSON.stringify(addContext(toJson(event)));
    // ASCII fits every encoding that a database can have.
    const ascii = text.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
    await connection.query(INSERT, [checkedTenant(tenant), ascii]);
  }
}
