"""Measure how long large jobs ignore Ctrl-C, and whether they fit in 1.5 GB of address space.

    OPENBLAS_NUM_THREADS=1 python -m tools.load_survey [--seconds 2] [pattern]

Each job of ``large_jobs`` runs in a process of its own, until it ends or has had its seconds. Its
gap is the longest that a signal waited for its handler. Times are the processor's, so other work
on the machine matters little. It needs Linux.
"""

import argparse
import multiprocessing
import pkgutil
import re
import resource
import signal
import time
import traceback
import warnings
from importlib import import_module
from pathlib import Path

import qpricing as qp
from tools.large_jobs import jobs

ADDRESS_SPACE = 1_500_000_000
LONGEST_GAP = 1.0  # seconds: the promise
TICK = 0.01  # seconds between signals
GRACE = 3  # seconds more, after which a job that takes no signal is killed


class Watch:
    """A signal handler that records its longest absence, and interrupts once the time is up."""

    def __init__(self, seconds):
        self.last = time.process_time()
        self.deadline = self.last + seconds
        self.gap, self.place = 0.0, ""

    def __call__(self, number, frame):
        now = time.process_time()
        if now - self.last > self.gap:
            self.gap = now - self.last
            self.place = f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}"
        self.last = now
        if now > self.deadline:
            signal.setitimer(signal.ITIMER_PROF, 0)
            raise KeyboardInterrupt


def outcome_of(job):
    try:
        job()
    except KeyboardInterrupt:
        return "interrupted"
    except MemoryError as error:
        ours = [f for f in traceback.extract_tb(error.__traceback__) if "qpricing" in f.filename]
        return "MemoryError " + " ".join(f"{Path(f.filename).name}:{f.lineno}" for f in ours[-4:])
    except ValueError as error:
        return f"refused: {error}"[:70]
    return "priced"


def measure(job, seconds, pipe):
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    resource.setrlimit(resource.RLIMIT_CPU, (int(seconds) + GRACE,) * 2)
    watch = Watch(seconds)
    signal.signal(signal.SIGPROF, watch)
    signal.setitimer(signal.ITIMER_PROF, TICK, TICK)
    outcome = outcome_of(job)
    signal.setitimer(signal.ITIMER_PROF, 0)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    pipe.send((watch.gap, megabytes, outcome, watch.place))


def measured(job, seconds):
    """Return the gap, the peak of resident megabytes, the outcome, and where the gap ended."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=measure, args=(job, seconds, theirs))
    process.start()
    process.join()
    return ours.recv() if ours.poll() else (float("inf"), 0, "killed", "")


def import_everything():
    """Spare each process the imports."""
    for module in pkgutil.walk_packages(qp.methods.__path__, "qpricing.methods."):
        import_module(module.name)
    for name in "special", "linalg", "interpolate", "fft":
        import_module(f"scipy.{name}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("pattern", nargs="?", default="", help="a regular expression for names")
    parser.add_argument("--seconds", type=float, default=2.0, help="allowed to each job")
    arguments = parser.parse_args()
    import_everything()
    gaps, too_large = [], 0
    for name, job in jobs():
        if re.search(arguments.pattern, name):
            gap, megabytes, outcome, place = measured(job, arguments.seconds)
            print(f"{gap:5.2f} s {megabytes:5} MB  {name}: {outcome} [{place}]", flush=True)
            gaps.append(gap)
            too_large += outcome.startswith("MemoryError")
    deaf = sum(gap > LONGEST_GAP for gap in gaps)
    print(f"{len(gaps)} jobs: {deaf} ignored Ctrl-C for over a second, {too_large} lacked memory")
    print(f"the longest gap was {max(gaps):.2f} s")


if __name__ == "__main__":
    main()
