"""For an application's own tests: what did the code under test record?"""

from typing import Generic

from ._client import Client
from ._event import Action, AuditRecord


class Watch(Generic[Action]):
    """Sees the events recorded after it was made. It reads the chain itself, so there is no index to wait for."""

    def __init__(self, client: Client[Action], from_seq: int | None = None) -> None:
        """Starts at the present end of the log, or at `from_seq`. The client's key must be able to read."""
        self.client = client
        self.from_seq = client.head()["size"] if from_seq is None else from_seq

    def events(self, action: Action | None = None) -> list[AuditRecord]:
        """The records, oldest first."""
        records = self.client.events({"from_seq": self.from_seq, "limit": 1000})
        return [record for record in records if action in (None, record["action"])]

    def count(self, action: Action) -> int:
        return len(self.events(action))

    def latest(self, action: Action) -> AuditRecord | None:
        return next(reversed(self.events(action)), None)
