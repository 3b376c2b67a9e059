"""The files that parda writes."""

import errno
import os

import netCDF4
import numpy as np
import pytest
from formats.gridded.samples import contents, global_field, load
from full_disk import files_no_larger_than
from grids import ROUGH_KINDS, rough_mesh, stratified, whole

from parda.errors import RunError
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.parameters import read_parameter
from parda.formats.models.nemo.increments import write_nemo_increments
from parda.formats.results.fields import (
    TrajectoryWriter,
    write_analysis,
    write_increment,
    write_parameters,
    write_state,
)
from parda.grid.fields import Fields
from parda.grid.variables import VARIABLES
from parda.parallel.communicator import Communicator

pytestmark = pytest.mark.parallel


@pytest.fixture
def domain():
    return Domain.from_mesh(rough_mesh("walls"), Communicator.world())


def test_increment(folder, domain):
    increment = Fields.random(domain.grid, ["temperature", "u", "v"])
    write_increment(folder / "increment.nc", domain, increment, stratified(domain.grid), 86400)
    wet = np.arange(6)[:, None, None] < domain.grid.mesh.levels
    walled = np.pad(wet, ((0, 0), (0, 1), (0, 1)))
    masks = {"temperature": wet, "salinity": wet, "ssh": wet[0]}
    masks |= {"u": wet & walled[:, :-1, 1:], "v": wet & walled[:, 1:, :-1]}
    written = contents(folder / "increment.nc")
    for name, mask in masks.items():
        assert written[name].dtype == np.float64
        np.testing.assert_array_equal(written[name].mask, ~mask)
        expected = whole(domain.grid, increment[name]) if name in increment else 0
        np.testing.assert_array_equal(written[name].filled(0), expected)
    with netCDF4.Dataset(folder / "increment.nc") as dataset:
        assert dataset.parda_format == 1 and dataset["time"][...] == 86400


@pytest.mark.parametrize("kind", ROUGH_KINDS)
def test_the_bytes_do_not_depend_on_the_ranks(folder, kind):
    def write(comm, name):
        domain = Domain.from_mesh(rough_mesh(kind), comm)
        increment = Fields.random(domain.grid)
        write_analysis(folder / f"{name}.nc", domain, stratified(domain.grid), increment, 0)
        write_nemo_increments(folder / f"{name}-nemo.nc", domain, increment, 0)

    write(Communicator.world(), "all")
    Communicator.world().on_root(lambda: write(Communicator.alone(), "one"))
    for ending in (".nc", "-nemo.nc"):
        assert (folder / f"all{ending}").read_bytes() == (folder / f"one{ending}").read_bytes()


@pytest.mark.parametrize("kind", ["walls", "periodic"])
def test_a_trajectory_is_a_background(folder, kind):
    domain = Domain.from_mesh(rough_mesh(kind), Communicator.world())
    states = [stratified(domain.grid).plus(Fields.random(domain.grid, seed=seed)) for seed in range(3)]
    writer = TrajectoryWriter(folder / "trajectory.nc", domain, [0, 100, 300])
    for index in (0, 2, 1):
        writer.write(index, states[index])
    later, trajectory = load(folder / "trajectory.nc")
    assert trajectory.times.tolist() == [0, 100, 300] and later.grid.topology == domain.grid.topology
    np.testing.assert_array_equal(later.grid.mesh.floor, domain.grid.mesh.floor)
    np.testing.assert_allclose(later.grid.area(), domain.grid.area(), rtol=1e-13)
    for index, state in enumerate(states):
        for name in VARIABLES:
            np.testing.assert_array_equal(global_field(trajectory, name, index), whole(domain.grid, state[name]))


def test_single_precision_states_and_parameters(folder, domain):
    state = stratified(domain.grid)
    state.mixing = state["temperature"] * 1e-4
    write_state(folder / "state.nc", domain, state, attributes={"source": "test"}, dtype=np.float32)
    again = load(folder / "state.nc")[1].state(0)
    assert list(again.values) == ["temperature", "salinity"]
    fields = {"deep": state["salinity"], "flat": state["salinity"][0]}
    write_parameters(folder / "p.nc", domain, {name: (field, "km", "a scale") for name, field in fields.items()})
    read = {name: read_parameter(domain, folder / "p.nc", [name]) for name in fields}
    np.testing.assert_equal(read, fields)
    np.testing.assert_array_equal(again.mixing, state.mixing.astype(np.float32), strict=True)


def test_no_room_is_found_before_anything_is_written(folder, domain):
    message = r"Cannot write .*state\.nc.*needs 0\.\d MB.*Free some space"
    with pytest.raises(RunError, match=message), files_no_larger_than(200_000):
        write_state(folder / "state.nc", domain, stratified(domain.grid))
    assert not (folder / "state.nc").exists()


def test_a_failure_on_one_rank_ends_all_and_leaves_no_file(folder, domain, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    state = stratified(domain.grid)
    with monkeypatch.context() as patch:
        if Communicator.world().rank == Communicator.world().size - 1:
            patch.setattr(os, "pwrite", full)
        with pytest.raises(RunError, match="No space left"):
            write_state(folder / "full.nc", domain, state)
    state["salinity"][2] = np.nan
    with pytest.raises(RunError, match="salinity is not finite"):
        write_state(folder / "nan.nc", domain, state)
    assert not list(folder.iterdir())
