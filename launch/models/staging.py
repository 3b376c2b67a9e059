"""What the templates share. Each runs a model that you have built, once, for `parda cycle`; see docs/model-cycles.md.

The model runs in OUTPUT/run, among copies of the small files of the working folder and links to the rest, so that
your own namelists and restarts are never written to. Only Python's standard library is needed.
"""

import argparse
import fnmatch
import re
import shutil
import subprocess
import sys
from pathlib import Path

SMALL = 2**20  # bytes


def arguments(description, counts, options=()):
    """RESTART OUTPUT COUNTS... [--OPTION VALUE]... -- COMMAND..."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("restart", type=lambda name: Path(name).absolute())
    parser.add_argument("output", type=lambda name: Path(name).absolute())
    for name in counts:
        parser.add_argument(name, type=int)
    for name, default in dict(options).items():
        parser.add_argument(f"--{name}", default=default)
    words = sys.argv[1:]
    end = words.index("--") if "--" in words else len(words)
    given = parser.parse_args(words[:end])
    given.command = words[end + 1 :]
    if not given.command:
        parser.error("end with -- and the command that starts the model")
    return given


def stage(output, results):
    """The folder to run in. `results` are patterns of what the model writes, which a link would pass on to yours."""
    run = output / "run"
    run.mkdir(parents=True)
    for path in Path.cwd().iterdir():
        if any(fnmatch.fnmatchcase(path.name, pattern) for pattern in results):
            continue
        if path.is_file() and path.stat().st_size < SMALL:
            shutil.copy(path, run)
        else:
            (run / path.name).symlink_to(path)
    return run


def link(source, target):
    target.unlink(missing_ok=True)
    target.symlink_to(Path(source).absolute())


def read(path):
    if not path.is_file():
        sys.exit(f"There is no {path.name} in {Path.cwd()}. Set model.directory to the folder in which the model runs.")
    return path.read_text(encoding="latin-1")


def write(path, text):
    path.unlink(missing_ok=True)  # it may be a link
    path.write_text(text, encoding="latin-1")


def set_namelist(path, group, end="/", **values):
    """Give keys of one value each in a Fortran namelist. None removes a key; a missing group is added."""
    text = read(path)
    head = re.search(rf"(?im)^[ \t]*&{group}\b", text)
    if head is None:
        text += f"\n &{group}\n {end}\n"
        head = re.search(rf"(?m)^ &{group}\b", text)
    # Quoted text and comments are matched first, so that nothing in them is taken for a key or for the group's end.
    inert = r"""'[^'\n]*'|"[^"\n]*"|!.*|^#.*"""
    close = next(m for m in re.finditer(rf"(?m){inert}|([/&])", text[head.end() :] + "/") if m[1]).start()
    body, rest = text[head.end() : head.end() + close], text[head.end() + close :]
    given = rf"""(?im){inert}|(\b(?:{"|".join(values)})\s*=\s*(?:'[^'\n]*'|"[^"\n]*"|[^\s,/&!]+)[ \t]*,?)"""
    body = re.sub(given, lambda m: "" if m[1] else m[0], body)
    lines = "".join(f" {key} = {_fortran(value)},\n" for key, value in values.items() if value is not None)
    write(path, f"{text[: head.end()]}{body.rstrip()}\n{lines} {rest}")


def namelist_value(path, key):
    """The last one given, as text without its quotes; None if there is none."""
    text = re.sub(r"(?m)^\s*#.*|!.*", "", read(path))
    found = re.findall(rf"""(?i)\b{key}\s*=\s*(?:['"]([^'"\n]*)|([^\s,/&]+))""", text)
    return "".join(found[-1]) if found else None


def number(text):
    return float(text.lower().replace("d", "e"))


def whole_steps(seconds, step):
    if abs(seconds / step - round(seconds / step)) > 1e-6:
        sys.exit(f"{seconds} s are no whole number of steps of {step:g} s.")
    return round(seconds / step)


def start(command, run, log):
    """`log` is the model's own, to which a failure points."""
    try:
        status = subprocess.run(command, cwd=run, check=False).returncode
    except OSError as error:
        sys.exit(f"{command[0]} could not start: {error.strerror}.")
    if status:
        sys.exit(f"The model ended with status {status}. See {run / log if log else 'its output above'}.")


def hand_back(paths, output, log, rename=lambda name: name):
    """Many models end with status 0 when they fail."""
    paths = sorted(paths)
    if not paths:
        sys.exit(f"The model wrote no restart at its last step. See {log or 'its output above'}.")
    for path in paths:
        path.rename(output / rename(path.name))


def _fortran(value):
    if isinstance(value, bool):
        return ".true." if value else ".false."
    return ", ".join(map(_fortran, value)) if isinstance(value, list) else repr(value)
