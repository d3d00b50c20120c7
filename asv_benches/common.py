"""What every benchmark shares: our time, a peer's time in the same run, and our error."""

import timeit
from abc import ABC, abstractmethod


def best_times(*jobs, budget=2.0):
    """Return each job's best time in seconds; they take turns, so that drift hits all alike."""
    first = [timeit.timeit(job, number=1) for job in jobs]
    loops = [max(1, int(0.02 / seconds)) for seconds in first]
    rounds = int(budget / sum(n * seconds for n, seconds in zip(loops, first, strict=True)))
    samples = [
        [timeit.timeit(job, number=n) / n for job, n in zip(jobs, loops, strict=True)]
        for _ in range(min(max(rounds, 2), 40))
    ]
    return [min(column) for column in zip(*samples, strict=True)]


class Comparison(ABC):
    """A job beside its peer. The first line of a subclass's docstring names both: "job | peer".

    A subclass's ``setup`` sets ``ours`` and ``peer``, functions of no arguments that do the
    whole job through the public API. It may set ``peer_scale``, the factor by which the peer's
    time must be multiplied to reach the same work or the same error.
    """

    target = 1.0  # the ratio of the peer's time to ours that we aim for
    peer_scale = 1.0
    timeout = 600

    @abstractmethod
    def setup(self):
        """Set ``ours`` and ``peer``."""

    @abstractmethod
    def error(self):
        """Return our error against an independent or a much tighter result."""

    def times(self):
        """Return our time and the peer's."""
        self.ours()
        ours, peer = best_times(self.ours, self.peer)
        return ours, peer * self.peer_scale

    def time_ours(self):
        self.ours()

    def track_speedup(self):
        ours, peer = self.times()
        return peer / ours

    def track_error(self):
        return float(self.error())

    track_speedup.unit = "times the peer's speed"
    track_error.unit = "error"
