"""Whether MPI has joined the tasks that a launcher started."""

import os
import sys
import time

# Each launcher's variables for the task count and this task's number. An mpirun inside a Slurm step comes first.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def require_joined(ranks: int) -> None:
    """Exit with status 2 if the launcher started more tasks than there are `ranks`: each would do the whole run."""
    count, number = next((names for names in _LAUNCHERS if names[0] in os.environ), _LAUNCHERS[0])
    tasks = os.environ.get(count, "")
    is_shell = count.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ  # `srun --pty bash`
    if not tasks.isdecimal() or int(tasks) <= ranks or is_shell or os.environ.get("PARDA_ALONE") == "1":
        return
    cure = "Use the mpirun of the MPI that mpi4py was built with, as launch/parda does."
    if "SLURM_STEP_NUM_TASKS" in os.environ and count != "OMPI_COMM_WORLD_SIZE":
        cure = "Give srun --mpi=pmix for Open MPI, or --mpi=pmi2 for MPICH."
    # The tasks cannot agree on who speaks. The others give the first time to do so and end them.
    time.sleep(0 if os.environ.get(number, "0") == "0" else 3)
    print(
        f"parda: the launcher started {tasks} tasks ({count}), but MPI's communicator has {ranks}. {cure} "
        "If each task is meant to run a case of its own, set PARDA_ALONE=1.",
        file=sys.stderr,
    )
    sys.exit(2)
