"""A pytest plugin for runs under mpirun: the ranks share each outcome, and the first prints for all."""

import os
import sys
import time

import pytest

RANKS = int(os.environ.get("OMPI_COMM_WORLD_SIZE") or os.environ.get("PMI_SIZE") or 1)
# How long a rank that has failed waits for the others, which may be stuck in a collective that it never joined.
PATIENCE = 30.0


class Lockstep:
    def __init__(self, config):
        from mpi4py import MPI

        self.comm = MPI.COMM_WORLD.Dup()
        self.config = config

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self):
        if self.comm.rank > 0:
            self.config.get_terminal_writer()._file = open(os.devnull, "w")  # noqa: SIM115

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, item):
        report = yield
        self._meet(report)
        outcomes = self.comm.allgather((report.outcome, report.longreprtext))
        failed = [rank for rank, (outcome, _) in enumerate(outcomes) if outcome == "failed"]
        skipped = [rank for rank, (outcome, _) in enumerate(outcomes) if outcome == "skipped"]
        if failed and not report.failed:
            report.outcome, report.longrepr = "failed", f"On ranks {failed}:\n\n{outcomes[failed[0]][1]}"
        elif not failed and 0 < len(skipped) < self.comm.size:
            report.outcome, report.longrepr = "failed", f"Only ranks {skipped} skipped {item.nodeid}."
        return report

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session):
        collected = self.comm.allgather((session.testsfailed, [item.nodeid for item in session.items]))
        if any(other != collected[0] for other in collected):
            pytest.exit("The ranks collected different tests.", returncode=1)
        return (yield)

    def _meet(self, report):
        arrival, start = self.comm.Ibarrier(), time.monotonic()
        while not arrival.Test():
            time.sleep(0.0005)
            if not report.passed and time.monotonic() - start > PATIENCE:
                self.config.pluginmanager.getplugin("capturemanager").suspend_global_capture()
                print(f"\n{report.nodeid} {report.outcome} on rank {self.comm.rank} alone:", file=sys.stderr)
                print(report.longreprtext, file=sys.stderr, flush=True)
                time.sleep(0.2)  # for mpirun to pass the text on
                self.comm.Abort(1)


def pytest_configure(config):
    if RANKS > 1:
        config.pluginmanager.register(Lockstep(config))


def from_first_rank(action):
    """The result of `action` on the first rank. Collective."""
    if RANKS == 1:
        return action()
    from mpi4py import MPI

    return MPI.COMM_WORLD.bcast(action() if MPI.COMM_WORLD.rank == 0 else None)
