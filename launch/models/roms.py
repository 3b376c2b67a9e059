#!/usr/bin/env python3
"""Run ROMS from a restart, and hand back the next.

roms.py {restart} {output} {seconds} --input roms.in -- mpirun -n 4 ./romsM roms.in
"""

import math
import re
import sys
from pathlib import Path

from staging import arguments, hand_back, link, number, read, stage, start, whole_steps, write

given = arguments(__doc__, ["seconds"], {"input": "roms.in"})
text = read(Path(given.input))


def line(key):
    return re.compile(rf"(?m)^([ \t]*{key}[ \t]*==?[ \t]*)([^\s!]+)")


if not (step := line("DT").search(text)):
    sys.exit(f"{given.input} gives no DT.")
steps = whole_steps(given.seconds, number(step[2]))
# ROMS counts the steps between restarts from DSTART, not from the start of this run.
values = {"NTIMES": steps, "NRST": math.gcd(steps, round(86400 / number(step[2]))), "LcycleRST": "T", "NRREC": -1}
values |= {"LDEFOUT": "T", "ININAME": "start.nc"}
values |= {f"{kind.upper()}NAME": f"next_{kind}.nc" for kind in ("rst", "his", "avg", "qck", "dia", "sta", "flt")}
for key, value in values.items():
    text = line(key).sub(rf"\g<1>{value}", text)

run = stage(given.output, ["next_*.nc"])
write(run / Path(given.input).name, text)
link(given.restart, run / "start.nc")
start(given.command, run, None)
hand_back(run.glob("next_rst.nc"), given.output, None, lambda _: "roms_rst.nc")
