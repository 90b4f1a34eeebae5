"""The Python client of Indelible, a tamper-evident audit log."""

from . import api
from ._background import Stats
from ._best_effort import BestEffort, Retrievals
from ._client import Client, Recorded
from ._context import current_context
from ._errors import (
    ConflictError,
    DeniedError,
    IndelibleError,
    InvalidError,
    NotFoundError,
    ProblemError,
    ProtocolError,
    StillQueuedError,
    TransportError,
    UnavailableError,
    UnreadableError,
    UsageError,
    WebhookError,
)
from ._event import AuditEvent, AuditRecord, Retrieval
from ._middleware import AsgiMiddleware, WsgiMiddleware
from ._outbox import Outbox
from ._retry import Retry
from ._testing import Watch
from ._transport import segment
from ._webhook import Delivery, Sequence, check_sequence, verify_webhook

__all__ = [
    "AsgiMiddleware",
    "AuditEvent",
    "AuditRecord",
    "BestEffort",
    "Client",
    "ConflictError",
    "Delivery",
    "DeniedError",
    "IndelibleError",
    "InvalidError",
    "NotFoundError",
    "Outbox",
    "ProblemError",
    "ProtocolError",
    "Recorded",
    "Retrieval",
    "Retrievals",
    "Retry",
    "Sequence",
    "Stats",
    "StillQueuedError",
    "TransportError",
    "UnavailableError",
    "UnreadableError",
    "UsageError",
    "Watch",
    "WebhookError",
    "WsgiMiddleware",
    "api",
    "check_sequence",
    "current_context",
    "segment",
    "verify_webhook",
]
