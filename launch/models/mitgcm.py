#!/usr/bin/env python3
"""Run MITgcm from an MDS pickup, whole or by tile, and hand back the next.

mitgcm.py {restart} {output} {first_step} {last_step} -- mpirun -n 4 ./mitgcmuv
"""

import re
import shutil

from staging import arguments, hand_back, link, namelist_value, number, set_namelist, stage, start

given = arguments(__doc__, ["first_step", "last_step"])
run = stage(given.output, ["*.meta", "*.data", "pickup*", "STDOUT.*", "STDERR.*", "mnc_*", "*.t[0-9][0-9][0-9].nc"])
before, suffix = given.first_step - 1, given.restart.name.split(".")[1]
for path in given.restart.parent.iterdir():
    if parts := re.fullmatch(rf"(pickup\w*)\.{re.escape(suffix)}((?:\..*)?)", path.name):
        link(path, run / f"{parts[1]}.{before:010}{parts[2]}")

# A startTime beside nIter0 sets the time of step 0, which must stay.
data, clock = run / "data", {}
time, step = (namelist_value(data, key) for key in ("startTime", "nIter0"))
if time and step and not namelist_value(data, "baseTime"):
    lengths = (namelist_value(data, key) for key in ("deltaTClock", "deltaT", "deltaTtracer", "deltaTmom"))
    clock["baseTime"] = number(time) - int(step) * number(next(filter(None, lengths)))
unset = dict.fromkeys(["startTime", "endTime", "nEndIter", "pickupSuff"])
steps = {"nIter0": before, "nTimeSteps": given.last_step - before}
set_namelist(data, "PARM03", "&", **steps, **clock, **unset, pChkptFreq=0.0, chkptFreq=0.0, writePickupAtEnd=True)

start(given.command, run, None)
hand_back(run.glob("pickup*.ckptA*"), given.output, None, lambda name: name.replace("ckptA", f"{given.last_step:010}"))
shutil.copy(data, given.output)  # for the length of a step and the equation of state
