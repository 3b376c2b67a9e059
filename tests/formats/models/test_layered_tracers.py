"""A case's own variables on levels that differ by column."""

import layered_files as files
import numpy as np
import pytest
from layered_files import LATITUDE, LAYER_CENTRES, LONGITUDE, S_CENTRES, WET, read, write

from parda.parallel.communicator import Communicator

TEXT = "[variables.chlorophyll]\nlogarithm = true\nlength_cells = 1\n[variables.ice]\nlength_cells = 1\n"


def analysis_of(folder, background, cell, centres, grid=None):
    place = LONGITUDE[cell[1:]], LATITUDE[cell[1:]]
    rows = [(*place, centres[cell], "chlorophyll", 0.1, 0.05), (*place, 0, "ice", 1.0, 0.01)]
    result = files.analyse(folder, "*.nc", rows, grid, TEXT, output__restart=True, background__files=background)
    chlorophyll, ice = (read(result.directory / "analysis.nc", name) for name in ("chlorophyll", "ice"))
    assert chlorophyll[cell] == pytest.approx(0.2, rel=0.05) and np.nanmin(chlorophyll) > 0
    assert ice[cell[1:]] > 0.98 and np.nanmax(ice) == 1
    return chlorophyll, ice


@pytest.mark.parallel
def test_roms(shared_path):
    variables = files.roms_variables(seconds=(0.0, 21600.0))
    variables["chlorophyll"] = variables["temp"][0], 0.4 * WET + 0 * np.array(variables["temp"][1])
    variables["aice"] = variables["zeta"][0], [WET * np.where(LATITUDE > 40.55, 1, 0.5)] * 2
    Communicator.world().on_root(lambda: write(shared_path / "rst.nc", variables, {"type": "ROMS restart"}, ["time"]))
    analysis = analysis_of(shared_path, ["rst.nc"], (4, 5, 6), S_CENTRES)
    for name, field in zip(("chlorophyll", "aice"), analysis, strict=True):
        stored = read(shared_path / "out/restart/rst.nc", name)
        assert stored[1] == pytest.approx(np.nan_to_num(field)) and np.array_equal(stored[0], variables[name][1][0])


def test_mom6_with_a_tracer_in_its_second_file_and_ice_in_another_models(tmp_path):
    files.write_mom6(tmp_path)
    whole, values = files.mom6_variables(), 0.4 * WET + 0 * LAYER_CENTRES[None]
    axes = {name: whole[name] for name in ("Time", "Layer")}
    tracer = whole["Temp"][0], values, {"checksum": files.checksum(values)}
    write(tmp_path / "MOM.res_1.nc", axes | {"chl": tracer}, unlimited=["Time"])
    write(tmp_path / "iced.nc", {"aicen": ("ncat nj ni", [WET * np.where(LATITUDE > 40.55, 0.5, 0.25)] * 2)})
    chlorophyll, _ = analysis_of(tmp_path, ["MOM.res*.nc", "iced.nc"], (3, 5, 6), LAYER_CENTRES, "ocean_geometry.nc")
    stored = read(tmp_path / "out/restart/MOM.res_1.nc", "chl")
    assert stored[0] == pytest.approx(np.nan_to_num(chlorophyll))
    assert files.checksum(stored).encode() in (tmp_path / "out/restart/MOM.res_1.nc").read_bytes()
    assert "lacks the increment of ice" in (tmp_path / "out/summary.json").read_text()
