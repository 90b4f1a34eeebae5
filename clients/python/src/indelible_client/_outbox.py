"""Events that commit with the application's own PostgreSQL transaction, or not at all."""

import inspect
import json
from contextlib import closing, nullcontext
from typing import Any, Generic

from ._context import add_context
from ._errors import UsageError
from ._event import Action, AuditEvent
from ._json import to_json
from ._names import checked_tenant

# By way of text, so that a driver which encodes `json` parameters itself does not encode this one twice.
INSERT = "INSERT INTO indelible_outbox (tenant, event) VALUES (%s, %s::text::json)"


class Outbox(Generic[Action]):
    """Inserts through the connection that holds the transaction. Nothing in an event can make the statement fail."""

    def write(self, connection: Any, tenant: str, event: AuditEvent[Action]) -> None:
        """`connection` is a DB-API connection or cursor, such as psycopg's, psycopg2's or Django's."""
        # Its statement would never be awaited, and the change would commit without its event.
        if inspect.iscoroutinefunction(getattr(connection, "execute", None)):
            raise UsageError("this connection is asynchronous; use `await outbox.write_async(...)`")
        values = row(tenant, event)
        is_cursor = hasattr(connection, "fetchone")
        with nullcontext(connection) if is_cursor else closing(connection.cursor()) as cursor:
            cursor.execute(INSERT, values)

    async def write_async(self, connection: Any, tenant: str, event: AuditEvent[Action]) -> None:
        """`connection` is asyncpg's, or an asynchronous connection or cursor of psycopg."""
        if hasattr(connection, "fetchval"):
            await connection.execute(INSERT % ("$1", "$2"), *row(tenant, event))
        else:
            await connection.execute(INSERT, row(tenant, event))


def row(tenant: str, event: object) -> tuple[str, str]:
    # ASCII fits every encoding that a database can have.
    return checked_tenant(tenant), json.dumps(add_context(to_json(event)), ensure_ascii=True, separators=(",", ":"))
