"""UNTRIED: this recipe has not been run through Spack."""

import re
from pathlib import Path

from spack.package import depends_on, version
from spack_repo.builtin.build_systems.python import PythonPackage

CHECKOUT = Path(__file__).resolve().parents[5]
# Spack's own Python may be too old for tomllib.
REQUIRED = re.search(r"^dependencies = \[(.*?)^\]", (CHECKOUT / "pyproject.toml").read_text("utf-8"), re.M | re.S)[1]


class PyParda(PythonPackage):
    """Parallel variational ocean data assimilation."""

    git = CHECKOUT.as_uri()

    version("main", branch="main")

    depends_on("python@3.11:", type=("build", "run"))
    depends_on("py-hatchling@1.21:", type="build")
    depends_on("petsc +mpi +double ~complex", type="run")
    for package, least in re.findall(r'"([\w-]+)>=([\d.]+)', REQUIRED):
        depends_on(f"py-{package.lower()}@{least}:", type="run")
