"""Print the processor time of the README's install: ``python tools/build_time.py [commit ...]``.

Each commit, HEAD by default, is installed from a fresh copy into a fresh virtual environment. The
time is that of every process, pip's own work included, and is given over the first commit's too.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def spent() -> float:
    """Return the processor time of all the processes that this one has waited for."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def install_seconds(commit: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "-q", "--no-checkout", ROOT, folder], check=True)
        subprocess.run(["git", "checkout", "-q", commit], cwd=folder, check=True)
        start = spent()
        subprocess.run([sys.executable, "-m", "venv", ".venv"], cwd=folder, check=True)
        subprocess.run([".venv/bin/pip", "install", "-q", "."], cwd=folder, check=True)
        return spent() - start


if __name__ == "__main__":
    times = []
    for name in sys.argv[1:] or ["HEAD"]:
        times.append(install_seconds(name))
        print(f"{name}: {times[-1]:.0f} s, {times[-1] / times[0]:.2f} of the first", flush=True)
