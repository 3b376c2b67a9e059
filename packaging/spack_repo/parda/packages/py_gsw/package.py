"""UNTRIED: this recipe has not been run through Spack. It is here for a Spack that has no gsw."""

from spack.package import depends_on, version
from spack_repo.builtin.build_systems.python import PythonPackage


class PyGsw(PythonPackage):
    """The Gibbs SeaWater toolbox of TEOS-10."""

    pypi = "gsw/gsw-3.6.19.tar.gz"

    version("3.6.19", sha256="3595b686458d852444ae6f1946d260a7c8f16ba457e9061aa953cf417927423f")

    depends_on("c", type="build")
    depends_on("py-setuptools@42:", type="build")
    depends_on("py-setuptools-scm@3.4: +toml", type="build")
    depends_on("py-numpy@2", type=("build", "run"))
