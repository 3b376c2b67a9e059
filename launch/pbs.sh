#!/bin/bash
# PBS job template. Adjust the resources and the modules, run launch/setup once, then from the case's folder:
#     qsub -v PARDA=/path/to/checkout,CASE=case.toml /path/to/checkout/launch/pbs.sh
# A job that runs out of time leaves a checkpoint; submit it again to go on, on any number of ranks.
#PBS -N parda
#PBS -l select=2:ncpus=64:mpiprocs=64
#PBS -l walltime=00:30:00
#PBS -j oe
set -euo pipefail
cd "$PBS_O_WORKDIR"

# module load ...   # the MPI, PETSc and Python that launch/setup saw

# PBS gives no notice of the limit, so send SIGUSR1 two minutes before the walltime above.
timeout --foreground --preserve-status --signal=USR1 28m \
    "${PARDA:?set it to the checkout}/launch/parda" -n "$(wc -l <"$PBS_NODEFILE")" analyse "${CASE:-case.toml}" --resume
