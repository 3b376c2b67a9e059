"""Which variables of a file are quality flags, and which values each of them judges."""

import functools
import re
from collections import defaultdict

from parda.formats.observations.flag_scales import verdict
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile

_FLAG_NAME = re.compile(r"qc|qartod|flag|quality|(?<![a-z])(q|qf|qual|qparm|flg)(?![a-z])")
_FLAG_TITLE = re.compile(r"(quality|qc|status)[ _](flag|control|code|indicator|level)|qc$|flags?$")
# Details that a second flag sums up, Argo's grades of whole profiles, data modes, and TAO's, which has its own rule.
_NOT_HEEDED = re.compile(
    r"_origflag$|^origflagset$|_tests$|^profile_.*_qc$|^history_|_dm$|^data_mode$|^q[a-z]*_5\d{3}$"
)
_FILLER = re.compile(
    r"(wod|wodprofile|qc|quality)?flags?|q|q[cf]|flg|qual(ity)?|qparm|qartod|control|code|indicator|level|status|mask"
    r"|agg(regate)?|primary|summary|overall|seadatanet|woce|w|data|record|value|measurements?|observations?|for|of|on|the"
)
_TESTS = re.compile(r"(grossrange|spike|flatline|ratechange|climatolog(y|ical)|gap|syntax)?(test)?$")
_SUBJECTS = {
    "temperature": r"t|te?mp(erature)?|sst|(sea)?(water|surface)?temp(erature)?",
    "salinity": r"s|p?sal(t|inity)?|sss|(sea)?(water|surface|practical)?salinity",
    "speed": r"uv|vel(ocity)?|curr?(ents?)?",
    "position": r"pos(ition)?|location|latlon|lonlat",
    "time": r"time|date(time)?|juld",
    "depth": r"z|p|dep(t?h)?|pres(s|sure)?",
}


def is_flag(variable: FileVariable, is_ancillary: bool = False) -> bool:
    name = variable.name.lower()
    if variable.meaning or _NOT_HEEDED.search(name):
        return False
    if _FLAG_NAME.search(name) or any(
        _FLAG_TITLE.search(variable.about(key)) for key in ("standard_name", "long_name")
    ):
        return True
    if is_ancillary and variable.spellings.keys() & {"flag_values", "flag_masks", "flag_meanings"}:
        return True
    verdicts = set(map(verdict, variable.text("flag_meanings").split()[:256]))
    return False in verdicts and (True in verdicts or "flag_masks" in variable.spellings)


@functools.lru_cache(maxsize=4096)
def _stem(text: str) -> str:
    """What is left of a name or title without the words that only say that it is a flag."""
    words = re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]).lower())
    joined = "".join(word for word in words if not _FILLER.fullmatch(word))
    return _TESTS.sub("", re.sub(r"^(qc|flag)|(qc|flag)$", "", joined))


class FlagLinks:
    """A flag judges the variables that list it, or that its name, standard name or title points to.

    `general` flags name no subject, and judge all data. `strays` name one that the file does not have.
    """

    def __init__(self, file: ObservationFile) -> None:
        self.general: list[FileVariable] = []
        self.strays: list[FileVariable] = []
        self._of_variable: dict[FileVariable, list[FileVariable]] = defaultdict(list)
        self._of_subject: dict[str, list[FileVariable]] = defaultdict(list)
        ancillary = {each for variable in file.variables.values() for each in variable.listed("ancillary_variables")}
        flags = dict.fromkeys(each for each in file.variables.values() if is_flag(each, each in ancillary))
        self._others = [variable for variable in file.variables.values() if variable not in flags]
        self._by_stem: dict[str, list[FileVariable]] = defaultdict(list)
        linked = set()
        for variable in self._others if flags else ():
            self._by_stem[_stem(variable.name)].append(variable)
            self._of_variable[variable] = [flag for flag in variable.listed("ancillary_variables") if flag in flags]
            linked.update(self._of_variable[variable])
        for flag in flags:
            stem = _stem(flag.name)
            if not (self._link_by_name(flag, stem) or flag in linked or self._link_by_description(flag, stem)):
                (self.strays if stem else self.general).append(flag)

    def of(self, variable: FileVariable, subject: str) -> list[FileVariable]:
        """The variable's own flags. `subject` is its quantity, or position, time or depth."""
        return list(dict.fromkeys([*self._of_variable[variable], *self._of_subject[subject]]))

    def _link(self, flag: FileVariable, owners: list[FileVariable]) -> bool:
        for owner in owners:
            self._of_variable[owner].append(flag)
        return bool(owners)

    def _link_by_name(self, flag: FileVariable, stem: str) -> bool:
        if not stem:
            return False
        subject = next((subject for subject, pattern in _SUBJECTS.items() if re.fullmatch(pattern, stem)), None)
        if subject != "position" and self._link(flag, self._by_stem.get(stem, [])):
            return True
        if subject:
            self._of_subject[subject].append(flag)
        return subject is not None

    def _link_by_description(self, flag: FileVariable, stem: str) -> bool:
        standard_name, _, modifier = flag.text("standard_name").partition(" ")
        title = _stem(flag.text("long_name"))
        others = self._others
        return (
            self._link(flag, [each for each in others if modifier and each.text("standard_name") == standard_name])
            or self._link_by_name(flag, title)
            or self._link(flag, [each for each in others if title and _stem(each.text("long_name")) == title])
            or self._link(flag, [each for each in others if len(stem) > 2 and _stem(each.name).startswith(stem)])
        )
