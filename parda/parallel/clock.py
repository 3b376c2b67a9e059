"""Where this rank's time and messages go."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    """Seconds by named section, and counts of messages, bytes and work."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)  # inner sections included
        self.own_seconds: defaultdict[str, float] = defaultdict(float)  # inner sections left out
        self.counts: Counter[str] = Counter()
        self.now, self._inner = time.perf_counter, [0.0]

    @contextmanager
    def section(self, name: str) -> Iterator[None]:
        self._inner.append(0.0)
        start = self.now()
        try:
            yield
        finally:
            elapsed = self.now() - start
            self.seconds[name] += elapsed
            self.own_seconds[name] += elapsed - self._inner.pop()
            self._inner[-1] += elapsed

    def reset(self) -> None:
        self.seconds.clear()
        self.own_seconds.clear()
        self.counts.clear()
