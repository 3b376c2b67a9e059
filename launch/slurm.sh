#!/bin/bash
# Slurm job template. Adjust the resources and the modules, run launch/setup once, then from the case's folder:
#     sbatch --export=ALL,PARDA=/path/to/checkout /path/to/checkout/launch/slurm.sh case.toml
# For `parda cycle`, write `slurm.sh case.toml cycle`.
# A job that runs out of time leaves a checkpoint; submit it again to go on, on any number of ranks.
#SBATCH --job-name=parda
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=64
#SBATCH --time=00:30:00
# SIGUSR1 two minutes before the limit. With B: it reaches parda by way of this script, and spares an external model.
#SBATCH --signal=B:USR1@120
set -euo pipefail
trap : USR1

# module load ...   # the MPI, PETSc and Python that launch/setup saw

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 PARDA_TERMINAL=0
python=${PARDA:?set it to the checkout}/.venv/bin/python
arguments=("${2:-analyse}" "${1:-case.toml}" --resume)

# srun joins its tasks into one MPI job only through a plugin. A choice of yours or of the site's is kept.
if [[ -z ${SLURM_MPI_TYPE:-} && ! $(scontrol show config) =~ MpiDefault\ *=\ *(pmi|cray) ]]; then
    [[ $(head -n 1 "$PARDA/.venv/parda/launcher") == openmpi ]] && plugin=pmix || plugin=pmi2
    if ! srun --mpi=$plugin --nodes=1 --ntasks=1 true 2>/dev/null; then
        echo "srun --mpi=$plugin does not work here (on Debian, pmix needs libpmix-dev), so mpirun starts the ranks." >&2
        exec "$PARDA/launch/parda" -n "${SLURM_NTASKS:?ask for a number of tasks}" "${arguments[@]}"
    fi
    export SLURM_MPI_TYPE=$plugin
fi
exec srun --kill-on-bad-exit=1 "$python" -P -m parda "${arguments[@]}"
