# Python, MPI and PETSc, ready built and without root. launch/setup uses this file where the system cannot provide them.
# pip adds the other dependencies, which pyproject.toml lists.
name: parda
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11,<3.14
  - pip
  - openmpi
  - mpi4py
  - petsc >=3.18 real*
  - petsc4py
