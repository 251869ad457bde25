"""Pauses between redials."""

import random

FIRST, LONGEST = 0.1, 5.0


class Backoff:
    def __init__(self) -> None:
        self._ceiling = 0.0

    def reset(self) -> None:
        self._ceiling = 0.0

    def pause(self) -> float:
        self._ceiling = min(max(2 * self._ceiling, FIRST), LONGEST)
        # Jitter keeps a restarted gateway's listeners from all coming back at once.
        return random.uniform(self._ceiling / 2, self._ceiling)
