"""Events as an application writes them, and records as they are stored. The OpenAPI document leaves both open."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, Generic, Literal, NotRequired, Required, TypedDict, TypeVar

if TYPE_CHECKING:
    # Every type checker brings this module. The standard TypeVar takes a default only from Python 3.13.
    import typing_extensions

    Action = typing_extensions.TypeVar("Action", bound=str, default=str)
else:
    Action = TypeVar("Action", bound=str)

Category = Literal["auth", "security", "data", "org", "api"]
Outcome = Literal["success", "failure"]


class AuditEvent(TypedDict, Generic[Action], total=False):
    """One thing that happened."""

    action: Required[Action]
    # An actor or target has `id`, `type`, `name` and any other key.
    actor: Mapping[str, object]
    target: Mapping[str, object]
    related: Sequence[Mapping[str, object]]
    project: str
    category: Category
    outcome: Outcome
    occurred_at: datetime | str
    # Given two mappings in `before` and `after`, the service derives the diff.
    before: object
    after: object
    diff: object
    metadata: object
    context: Mapping[str, object]
    # The application's own id for the event. It does not deduplicate; an idempotency key does.
    external_id: str


class Labelled(TypedDict):
    id: str
    labels: NotRequired[Mapping[str, str]]


class Logging(TypedDict, total=False):
    enabled: bool
    caller_attributes: Mapping[str, str | float | bool]


class Status(TypedDict, total=False):
    code: int | str
    message: str


class Retrieval(AuditEvent[Action], Generic[Action], total=False):
    """A search or retrieval, which is recorded only if it opts in or a policy matches."""

    api_key: Labelled
    spaces: Sequence[Labelled]
    logging: Logging
    started_at: datetime | str
    finished_at: datetime | str
    status: Status
    request: object
    response: object


class Skeleton(TypedDict):
    """What erasure leaves of a record."""

    v: int
    tenant: str
    seq: int
    id: str
    recorded_at: str
    occurred_at: str
    action: str
    category: Category
    outcome: Outcome
    project: NotRequired[str]
    content_hash: str
    prev_hash: str
    hash: str


class AuditRecord(Skeleton, total=False):
    """An event as it is stored."""

    actor: dict[str, Any]
    target: dict[str, Any]
    related: list[dict[str, Any]]
    context: dict[str, Any]
    before: Any
    after: Any
    diff: Any
    metadata: Any
    external_id: str
    extra: dict[str, Any]
    spaces: list[dict[str, Any]]
    logging: dict[str, Any]
    retrieval: dict[str, Any]
    removal: str
    submitted_by: str
    salt: str
