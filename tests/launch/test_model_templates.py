"""Each template stages a run, edits a copy of the model's input and hands back its restart. `sh` stands in for it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from formats.gridded.samples import Tripolar, save

from parda.cycling.placeholders import placeholders
from parda.cycling.schedule import Schedule
from parda.errors import InputError
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.workflow.inputs import load_background

TEMPLATES = Path(__file__).parents[2] / "launch/models"


def run(folder, model, files, restart, arguments, script):
    """Returns the run's folder and what was handed back. The user's own files must stay as they are."""
    for name, text in files.items():
        (folder / "own" / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / "own" / name).write_text(text)
    (folder / "out").mkdir()
    words = [sys.executable, TEMPLATES / f"{model}.py", restart, folder / "out", *arguments, "--", "sh", "-ec", script]
    subprocess.run(words, cwd=folder / "own", check=True)
    assert {name: (folder / "own" / name).read_text() for name in files} == files
    return folder / "out/run", {path.name: path.read_text() for path in (folder / "out").iterdir() if path.is_file()}


def keys(path):
    """Each key must be given once."""
    found = re.findall(r"(\w+) *==? *([^\s,]+)", re.sub(r"(?m)!.*|^#.*", "", path.read_text()))
    assert len(dict(found)) == len(found)
    return dict(found)


def test_nemo(tmp_path):
    namelist = (
        "&namrun ! it's here/there\n nn_it000 = 1, nn_leapy = 1 ! a/b\n cn_ocerst_indir = '../x'\n/\n&namdom\n/\n"
    )
    files = {"namelist_cfg": namelist, "namelist_ref": "nitiaustr = 1", "inc.nc": "increment"}
    files |= {f"G_00000010_restart_000{n}.nc": f"rank {n}" for n in (0, 1)}
    script = "for n in 0 1; do cat start_000$n.nc assim_background_increments.nc >G_00000016_restart_000$n.nc; done"
    folder, back = run(
        tmp_path, "nemo", files, "G_00000010_restart_0000.nc", ["11", "16", "--increment", "inc.nc"], script
    )
    assert back == {f"G_00000016_restart_000{n}.nc": f"rank {n}increment" for n in (0, 1)}
    wanted = {"nn_it000": "11", "nn_itend": "16", "nn_leapy": "1", "cn_ocerst_indir": "'.'", "nitiaufin": "6"}
    assert wanted.items() <= keys(folder / "namelist_cfg").items()
    assert re.search(r"nn_stock = 16,\s*/\s*&namdom", (folder / "namelist_cfg").read_text())


def test_mitgcm(tmp_path):
    data = " &PARM03\n# nIter0=5, isn't\n startTime=7200., nIter0=1,\n endTime=9.E4, deltaT=3.6D3,\n &\n &PARM04\n &\n"
    files = {"data": data, "pickup.ckptA.data": "ocean" * 2**18, "pickup.ckptA.meta": "", "pickup_cd.ckptA.data": "cd"}
    script = (
        "cp pickup_cd.0000000024.data pickup_cd.ckptA.data; test -s pickup.0000000024.data; echo new >pickup.ckptA.data"
    )
    folder, back = run(tmp_path, "mitgcm", files, "pickup.ckptA.meta", ["25", "30"], script)
    assert back.pop("data") and back == {"pickup.0000000030.data": "new\n", "pickup_cd.0000000030.data": "cd"}
    found = keys(folder / "data")
    assert {"nIter0": "24", "nTimeSteps": "6", "baseTime": "3600.0"}.items() <= found.items()
    assert not {"startTime", "endTime"} & found.keys()


def test_mom6(tmp_path):
    files = {
        "input.nml": "&MOM_input_nml\n input_filename = 'n'\n parameter_filename = 'MOM_input',\n 'MOM_override' /\n"
    }
    files |= {"MOM_input": 'INPUTDIR = "INPUT"', "MOM_override": "", "INPUT/topog.nc": "", "inc.nc": "increment"}
    files |= {"RESTART/MOM.res.nc": "ocean", "RESTART/ocean_solo.res": "date"}
    script = "cp START/* RESTART; cat INPUT/../inc.nc >>RESTART/MOM.res.nc"
    folder, back = run(tmp_path, "mom6", files, "RESTART/MOM.res.nc", ["129600", "--increment", "inc.nc"], script)
    assert back == {"MOM.res.nc": "oceanincrement", "ocean_solo.res": "date"}
    assert {"input_filename": "'r'", "days": "1", "seconds": "43200"}.items() <= keys(folder / "input.nml").items()
    overrides = (folder / "MOM_override").read_text()
    assert 'UV_FILE = "../inc.nc"' in overrides and "NHOURS = 36.0" in overrides


def test_roms(tmp_path):
    text = "NTIMES == 9 ! steps\n DT == 1800.0d0\nNRREC == 0\nNRST == 1\nININAME == a.nc\nRSTNAME == roms_rst.nc\n"
    files = {"wc.in": text, "roms_rst.nc": "ocean"}
    folder, back = run(
        tmp_path, "roms", files, "roms_rst.nc", ["172800", "--input", "wc.in"], "cp start.nc next_rst.nc"
    )
    assert back == {"roms_rst.nc": "ocean"}
    names = {"ININAME": "start.nc", "RSTNAME": "next_rst.nc"}
    assert keys(folder / "wc.in") == {"NTIMES": "96", "DT": "1800.0d0", "NRREC": "-1", "NRST": "48", **names}


def test_croco(tmp_path):
    text = (
        "time_stepping: NTIMES dt\n 720 3600 60 1\ninitial: NRREC\n 1\n F/ini.nc\nrestart: NRST\n 720 -1\n F/rst.nc\n"
    )
    files = {"croco.in": text + "history: LDEFHIS\n T 72 0\n F/his.nc\n", "F/rst.nc": "ocean"}
    folder, back = run(tmp_path, "croco", files, "F/rst.nc", ["86400"], "cp start.nc next_rst.nc")
    values = [line.split() for line in (folder / "croco.in").read_text().splitlines() if ":" not in line]
    assert back == {"croco_rst.nc": "ocean"} and values[-1] == ["next_history.nc"]
    assert values[:5] == [["24", "3600", "60", "1"], ["-1"], ["start.nc"], ["24", "-1"], ["next_rst.nc"]]


def test_placeholders(tmp_path):
    grid, steps = Tripolar("T"), {"ndastp": ("", 20191215.0), "kt": ("", 240.0), "rdt": ("", 3600.0)}
    mesh, restart = save(tmp_path / "mesh.nc", grid.mesh_variables(False)), tmp_path / "restart.nc"

    def values(word, seconds=86400, **output):
        model = {"kind": "external", "command": [word]}
        case = Case(grid={"file": mesh}, background={"files": [restart]}, model=model, output=output)
        background = load_background(case, Communicator.world(), Progress())
        return placeholders(case, background, Schedule(0, seconds, seconds, 3), 2, tmp_path / "cycle")

    save(restart, grid.restart_variables(False) | steps)
    found = values("{first_step}{restart}", restart=True)
    assert [found[name] for name in ("first_step", "last_step", "steps", "seconds")] == ["241", "264", "24", "86400"]
    paths = [
        Path(found[name]).relative_to(tmp_path).as_posix() for name in ("background", "restart", "model_increment")
    ]
    assert paths == ["restart.nc", "cycle/restart/restart.nc", "cycle/assim_background_increments.nc"]
    with pytest.raises(InputError, match=r"output\.restart = false leaves out"):
        values("{restart}")
    with pytest.raises(InputError, match="no whole number of the model's steps of 3600 s"):
        values("{steps}", 5000)
    save(restart, grid.restart_variables(False))
    with pytest.raises(InputError, match=r"Set model\.step_seconds"):
        values("{steps}")
