/** Events as an application writes them, and records as they are stored. The OpenAPI document leaves both open. */

/** Any action, with any metadata. `indelible action types` writes a narrower type to use in its place. */
export type AnyActions = Record<string, unknown>;

export type Category = "auth" | "security" | "data" | "org" | "api";
export type Outcome = "success" | "failure";

/** Who acted, or what was acted on. An id is stored as a string. */
export interface Entity<Id = string | number | bigint> {
  id?: Id;
  type?: string;
  name?: string;
  email?: string;
  slug?: string;
  [key: string]: unknown;
}

export interface Context {
  ip?: string;
  user_agent?: string;
  request_id?: string;
  trace_id?: string;
  span_id?: string;
  [key: string]: unknown;
}

export interface EventFields {
  actor?: Entity;
  target?: Entity;
  /** Further targets. */
  related?: Entity[];
  project?: string;
  category?: Category;
  outcome?: Outcome;
  occurred_at?: Date | string;
  /** Given two objects in `before` and `after`, the service derives the diff. */
  before?: unknown;
  after?: unknown;
  diff?: unknown;
  context?: Context;
  /** The application's own id for the event. It does not deduplicate; an idempotency key does. */
  external_id?: string;
}

/** Metadata may be left out unless its type has a required field. */
type WithMetadata<Metadata> = Record<never, never> extends Metadata ? { metadata?: Metadata } : { metadata: Metadata };

export type ActionOf<Actions> = keyof Actions & string;

/** One thing that happened. `Actions` maps each action's name to the type of its metadata. */
export type AuditEvent<Actions = AnyActions> = {
  [Action in ActionOf<Actions>]: EventFields & { action: Action } & WithMetadata<Actions[Action]>;
}[ActionOf<Actions>];

export interface Labelled {
  id: string;
  labels?: Record<string, string>;
}

/** A search or retrieval, which is recorded only if it opts in or a policy matches. */
export type Retrieval<Actions = AnyActions> = AuditEvent<Actions> & {
  api_key?: Labelled;
  spaces?: Labelled[];
  logging?: { enabled?: boolean; caller_attributes?: Record<string, string | number | boolean> };
  started_at?: Date | string;
  finished_at?: Date | string;
  status?: { code?: number | string; message?: string };
  request?: unknown;
  response?: unknown;
};

/** An event as it is stored. One that has been erased keeps only `project` of the optional fields. */
export interface AuditRecord {
  v: number;
  tenant: string;
  seq: number;
  id: string;
  recorded_at: string;
  occurred_at: string;
  action: string;
  category: Category;
  outcome: Outcome;
  content_hash: string;
  prev_hash: string;
  hash: string;
  project?: string;
  actor?: Entity<string>;
  target?: Entity<string>;
  related?: Entity<string>[];
  context?: Context;
  external_id?: string;
  [field: string]: unknown;
}
