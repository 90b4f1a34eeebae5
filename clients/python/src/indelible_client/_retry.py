"""When to try again: exponential backoff with jitter."""

import random
from dataclasses import dataclass

from ._errors import ProblemError


@dataclass(frozen=True)
class Retry:
    """By default, about a second of waiting in all, unless the server asks for more."""

    # Tries in all, the first included.
    attempts: int = 5
    first_delay: float = 0.1
    # The longest wait. A server that asks for a longer one gets no retry, and the error has its `retry_after`.
    max_delay: float = 30

    def backoff(self, failures: int) -> float:
        ceiling = min(self.first_delay * (1 << min(failures - 1, 20)), self.max_delay)
        # Not the shared generator, which the application may have seeded.
        return ceiling * random.SystemRandom().uniform(0.5, 1)


def asked_wait(error: Exception) -> float:
    return (error.retry_after or 0) if isinstance(error, ProblemError) else 0
