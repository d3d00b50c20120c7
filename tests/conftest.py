import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The root holds tools/ and asv_benches/. It goes last, so that an installed qpricing is not
# shadowed by the source folder, unless that has been built in place.
ROOT = Path(__file__).parent.parent
if not any((ROOT / "qpricing" / "_kernels").glob("_cpu.*.so")):
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT.resolve()]
sys.path.append(str(ROOT))

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--thorough", action="store_true", help="run the long form of the sweeps and simulations"
    )


@pytest.fixture
def thorough(request):
    return request.config.getoption("--thorough")
