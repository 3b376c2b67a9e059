#!/usr/bin/env python3
"""Run the ocean-only MOM6 from a restart, and hand back the next.

mom6.py {restart} {output} {seconds} -- mpirun -n 4 ./MOM6
mom6.py {background} {output} {seconds} --increment {model_increment} -- mpirun -n 4 ./MOM6

The second form spreads the increment over the run, by MOM6's incremental update.
"""

import os
import re

from staging import arguments, hand_back, link, read, set_namelist, stage, start, write

given = arguments(__doc__, ["seconds"], {"increment": None})
results = ["RESTART", "*.res*", "*ocean*_*.nc", "ocean.stats*", "prog*.nc", "ave_*.nc", "Vertical_coordinate.nc"]
run = stage(given.output, [*results, "MOM_parameter_doc.*", "available_diags.*", "logfile.*", "MOM_IC*.nc"])
link(given.restart.parent, run / "START")
(run / "RESTART").mkdir()

namelist = run / "input.nml"
text = re.sub(r"!.*", "", read(namelist))
listed = re.search(r"""(?i)parameter_filename\s*=((?:\s*(?:'[^']*'|"[^"]*")\s*,?)+)""", text)
parameters = re.findall(r"""['"]([^'"]+)['"]""", listed[1]) if listed else []
if given.increment:
    folders = re.findall(r'(?m)^(?:#override +)?INPUTDIR *= *"([^"]*)"', "\n".join(read(run / n) for n in parameters))
    link(given.increment, run / "parda_increment.nc")
    overrides = {
        "ODA_INCUPD": "True",
        "ODA_INCUPD_FILE": '"./parda_increment.nc"',
        # MOM6 always looks for this one under INPUTDIR.
        "ODA_INCUPD_UV_FILE": f'"{os.path.relpath(given.increment, (run / [".", *folders][-1]).resolve())}"',
        "ODA_INCUPD_NHOURS": given.seconds / 3600,
    }
    added = "".join(f"#override {key} = {value}\n" for key, value in overrides.items())
    write(run / parameters[-1], f"{read(run / parameters[-1])}\n{added}")
folders = {"output_directory": "./", "restart_input_dir": "START/", "restart_output_dir": "RESTART/"}
set_namelist(namelist, "MOM_input_nml", input_filename="r", **folders)
days, seconds = divmod(given.seconds, 86400)
set_namelist(namelist, "ocean_solo_nml", months=0, days=days, hours=0, minutes=0, seconds=seconds)

start(given.command, run, None)
hand_back((run / "RESTART").glob("*.res*"), given.output, None)
