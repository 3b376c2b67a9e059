#!/bin/bash
# Slurm job template. Adjust the resources and the modules, run launch/setup once, then from the case's folder:
#     sbatch --export=ALL,PARDA=/path/to/checkout /path/to/checkout/launch/slurm.sh case.toml
# A job that runs out of time leaves a checkpoint; submit it again to go on, on any number of ranks.
#SBATCH --job-name=parda
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=64
#SBATCH --time=00:30:00
# SIGUSR1 to every rank two minutes before the limit:
#SBATCH --signal=USR1@120
set -euo pipefail

# module load ...   # the MPI, PETSc and Python that launch/setup saw

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 PARDA_TERMINAL=0
srun --kill-on-bad-exit=1 "${PARDA:?set it to the checkout}/.venv/bin/python" -P -m parda analyse "${1:-case.toml}" --resume
