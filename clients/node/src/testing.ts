/** For an application's own tests: what did the code under test record? */

import type { Client } from "./client.js";
import type { ActionOf, AnyActions, AuditRecord } from "./event.js";

/** Sees the events recorded after it was started. It reads the chain itself, so there is no index to wait for. */
export class Watch<Actions = AnyActions> {
  constructor(
    readonly client: Client<Actions>,
    readonly fromSeq: number,
  ) {}

  /** Starts at the present end of the log. The client's key must be able to read. */
  static async start<Actions>(client: Client<Actions>): Promise<Watch<Actions>> {
    return new Watch(client, (await client.head()).size);
  }

  /** The records, oldest first. */
  async events(action?: ActionOf<Actions>): Promise<AuditRecord[]> {
    const records = [];
    for await (const record of this.client.events({ from_seq: this.fromSeq, limit: 1000 })) {
      if (action === undefined || record.action === action) records.push(record);
    }
    return records;
  }

  async count(action: ActionOf<Actions>): Promise<number> {
    return (await this.events(action)).length;
  }

  async latest(action: ActionOf<Actions>): Promise<AuditRecord | undefined> {
    return (await this.events(action)).at(-1);
  }
}
