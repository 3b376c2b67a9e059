#!/usr/bin/env python3
"""Run NEMO 4 or 5 from a restart, whole or by rank, and hand back the next.

nemo.py {restart} {output} {first_step} {last_step} -- mpirun -n 4 ./nemo
nemo.py {background} {output} {first_step} {last_step} --increment {model_increment} -- mpirun -n 4 ./nemo

The second form spreads the increment over the run, and needs a NEMO built with key_asminc.
"""

import re

from staging import arguments, hand_back, link, read, set_namelist, stage, start

given = arguments(__doc__, ["first_step", "last_step"], {"increment": None})
results = ["*_restart*.nc", "*_grid_*.nc", "*_icemod*.nc", "output.*", "*ocean.output*", "run.stat*", "mesh_mask*.nc"]
run = stage(given.output, [*results, "assim_background_*.nc", "*_fdbk_*.nc"])
stem = re.sub(r"(_\d{4,})?\.nc$", "", given.restart.name)
for path in given.restart.parent.iterdir():
    if path.name.startswith(stem) and path.suffix == ".nc":
        link(path, run / f"start{path.name[len(stem) :]}")

namelist = run / "namelist_cfg"
set_namelist(
    namelist,
    "namrun",
    nn_it000=given.first_step,
    nn_itend=given.last_step,
    ln_rstart=True,
    nn_rstctl=2,  # the date comes from the restart
    cn_ocerst_in="start",
    cn_ocerst_indir=".",
    cn_ocerst_out="restart",
    cn_ocerst_outdir=".",
    ln_rst_list=False,
    nn_stock=given.last_step,
)
if any(run.glob("start_ice*.nc")):
    places = {"cn_icerst_indir": ".", "cn_icerst_outdir": ".", "cn_icerst_out": "restart_ice"}
    set_namelist(run / "namelist_ice_cfg", "nampar", cn_icerst_in="start_ice", **places)
if any(run.glob("start_trc*.nc")):
    places = {"cn_trcrst_indir": ".", "cn_trcrst_outdir": ".", "cn_trcrst_out": "restart_trc"}
    set_namelist(run / "namelist_top_cfg", "namtrc_run", ln_rsttr=True, nn_rsttr=2, cn_trcrst_in="start_trc", **places)

switches = dict.fromkeys(["ln_trainc", "ln_dyninc", "ln_sshinc", "ln_asmiau"], bool(given.increment))
if given.increment:
    link(given.increment, run / "assim_background_increments.nc")
    is_5 = "nn_itiaustr" in read(run / "namelist_ref")
    names = ("nn_itiaustr", "nn_itiaufin", "nn_iaufn") if is_5 else ("nitiaustr", "nitiaufin", "niaufn")
    switches |= dict(zip(names, (1, given.last_step - given.first_step + 1, 0), strict=True))
set_namelist(namelist, "nam_asminc", ln_asmdin=False, **switches)

start(given.command, run, "ocean.output")
hand_back(run.glob(f"*_{given.last_step:08}_restart*.nc"), given.output, run / "ocean.output")
