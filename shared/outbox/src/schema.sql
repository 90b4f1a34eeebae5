-- Indelible's outbox, for PostgreSQL 13 or later. Running this again changes nothing.
-- An application fills in two columns, in the same transaction as its change:
--   insert into indelible_outbox (tenant, event) values ('acme', '{"action": "doc.approved"}');
create table if not exists indelible_outbox (
    id bigint generated always as identity primary key,
    tenant text collate "C" not null,
    -- Not jsonb, which refuses \u0000 and half a surrogate pair, and so would undo the application's change.
    event json not null,
    -- The time of an event that gives none.
    created_at timestamptz not null default clock_timestamp(),
    -- Lets the relay size a request without reading the events.
    bytes integer generated always as (octet_length(event::text)) stored,
    -- The request that the row travels in. Changing these can lose the event, or record it twice.
    batch bigint,
    batch_key uuid,
    batched_at timestamptz,
    -- Why the row was set aside. Once this is null again, the row is sent again.
    refusal text
) with (
    -- Giving empty pages back takes a lock that inserts would wait for.
    vacuum_truncate = false
);

create index if not exists indelible_outbox_waiting on indelible_outbox (tenant, batch, id) where refusal is null;
create index if not exists indelible_outbox_refused on indelible_outbox (id) where refusal is not null;
