"""How long to wait before trying again."""

import random


class Backoff:
    """Delays that double up to a limit, jittered so that a site's clients do not move as one."""

    def __init__(self, first_s: float = 0.1, longest_s: float = 5.0) -> None:
        self._first_s = self._limit_s = first_s
        self._longest_s = longest_s

    def next_s(self) -> float:
        delay_s = max(self._first_s, self._limit_s * random.uniform(0.5, 1.0))
        self._limit_s = min(2 * self._limit_s, self._longest_s)
        return delay_s
