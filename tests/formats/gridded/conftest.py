from pathlib import Path

import pytest

from parda.parallel.team import Team


@pytest.fixture
def folder(tmp_path):
    """One folder for all ranks."""
    return Team.world().broadcast(tmp_path)


@pytest.fixture
def levitus():
    path = Path("/usr/share/ferret-vis/data/levitus_climatology.cdf")
    if not path.exists():
        pytest.skip("ferret-datasets is not installed")
    return path
