#!/bin/bash
# Slurm job template. Adjust the resources and the modules, run launch/setup once, then from the case's folder:
#     sbatch --export=ALL,PARDA=/path/to/checkout /path/to/checkout/launch/slurm.sh case.toml
# For `parda cycle`, write `slurm.sh case.toml cycle`.
# A job that runs out of time leaves a checkpoint; submit it again to go on, on any number of ranks.
#SBATCH --job-name=parda
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=64
#SBATCH --time=00:30:00
# SIGUSR1 to this script two minutes before the limit:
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

# Slurm would give SIGUSR1 to every process of the step, and so kill an external model. It is enough that one rank
# has it, so the first on this node leaves its process number.
first_rank=$(mktemp)
trap 'rm -f "$first_rank"' EXIT
trap 'warned=true; [[ ! -s $first_rank ]] || kill -USR1 "$(<"$first_rank")" || true' USR1
srun --kill-on-bad-exit=1 sh -c '[ "$SLURMD_NODENAME.$SLURM_LOCALID" != "$0" ] || echo $$ >"$1"; shift; exec "$@"' \
    "$SLURMD_NODENAME.0" "$first_rank" "$python" -P -m parda "${arguments[@]}" &
warned=true
while $warned; do
    warned=false status=0
    wait $! || status=$?
done
exit $status
