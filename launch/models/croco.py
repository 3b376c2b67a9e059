#!/usr/bin/env python3
"""Run CROCO from a restart, and hand back the next.

croco.py {restart} {output} {seconds} --input croco.in -- mpirun -n 4 ./croco croco.in
"""

import sys
from pathlib import Path

from staging import arguments, hand_back, link, number, read, stage, start, whole_steps, write

given = arguments(__doc__, ["seconds"], {"input": "croco.in"})
lines = read(Path(given.input)).splitlines()
# A keyword's values are on the line after it, and its file's name on the next.
at = {line.partition(":")[0]: n + 1 for n, line in enumerate(lines) if ":" in line and line[:1].isalpha()}
if missing := {"time_stepping", "initial", "restart"} - set(at):
    sys.exit(f"{given.input} has no {' or '.join(sorted(missing))}.")
_, step, *others = lines[at["time_stepping"]].split()
steps = whole_steps(given.seconds, number(step))
lines[at["time_stepping"]] = "   ".join(["", str(steps), step, *others])
lines[at["initial"] : at["initial"] + 2] = ["   -1", "   start.nc"]  # its last record
lines[at["restart"] : at["restart"] + 2] = [f"   {steps}   -1", "   next_rst.nc"]
for keyword, n in at.items():
    is_output = keyword.endswith(("history", "averages", "_avg")) or keyword.startswith("diagnostics")
    if is_output and n + 1 < len(lines) and lines[n + 1].strip().endswith(".nc"):
        lines[n + 1] = f"   next_{keyword}.nc"

run = stage(given.output, ["next_*.nc"])
write(run / Path(given.input).name, "\n".join(lines) + "\n")
link(given.restart, run / "start.nc")
start(given.command, run, None)
hand_back(run.glob("next_rst*.nc"), given.output, None, lambda name: name.replace("next", "croco"))
