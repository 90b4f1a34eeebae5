"""Type-checked against the installed package. Each line that ends in "refused" must fail the check, and no other."""

from datetime import UTC, datetime
from typing import Literal, TypedDict

from indelible_client import AuditEvent, BestEffort, Client, Outbox, Retrievals, Watch, verify_webhook

# In the form that `indelible action types` writes.
Action = Literal["doc.approved", "user.login"]


class DocApproved(TypedDict):
    version: int


client = Client[Action]()

client.record({"action": "doc.approved", "metadata": DocApproved(version=2), "occurred_at": datetime.now(UTC)})
client.record({"action": "user.login", "actor": {"id": 7}})
client.record({"action": "user.logn"})  # refused
client.record({"action": "doc.approved", "metadata": DocApproved(version="2")})  # refused
client.record({"action": "user.login", "outcome": "failed"})  # refused
client.with_tenant("acme").record_once("key", [{"action": "user.logn"}])  # refused

BestEffort(client).record({"action": "user.login"})
BestEffort(client).record({"action": "user.logn"})  # refused
Retrievals(client).report({"action": "user.login", "spaces": [{"id": "s1"}]})
Retrievals(client).report({"action": "user.logn"})  # refused
Outbox[Action]().write(None, "acme", {"action": "user.login"})
Outbox[Action]().write(None, "acme", {"action": "user.logn"})  # refused
Watch(client).count("user.login")
Watch(client).count("user.logn")  # refused

plain = Client()
event: AuditEvent = {"action": "anything.at_all"}
plain.record(event)
plain.record({"action": 7})  # refused
plain.record({"actor": {"id": "u1"}})  # refused

[record["seq"] + 1 for record in client.events({"action": ["user.login"], "from": "2026-01-01"})]
client.events({"actorId": "u1"})  # refused
client.create_viewer_token(user_id="ada", role="reader")["url"].upper()
client.create_viewer_token(user_id="ada", role="raeder")  # refused
verify_webhook("secret", b"{}", {"webhook-id": "msg_1"})
