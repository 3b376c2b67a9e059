"""The s-coordinate of a ROMS or CROCO file."""

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.formulas import Formula, song_haidvogel
from parda.formats.gridded.layered import Levels
from parda.formats.netcdf import attribute, find_variable, read_values, text_attribute


def read_levels(dataset: netCDF4.Dataset, count: int) -> Levels:
    """The stored curve is used if there is one, since `Vstretching` is often wrong."""

    def numbers(size: int, *names: str) -> np.ndarray | None:
        """From a variable, or else from a global attribute."""
        variables = (variable for name in names if (variable := find_variable(dataset, name)) is not None)
        candidates = [read_values(each, valid_range=False) for each in variables if np.dtype(each.dtype).kind in "iuf"]
        candidates += [np.asarray(attribute(dataset, name, "")) for name in names]
        usable = (each.ravel() for each in candidates if each.dtype.kind in "iuf" and each.size == size)
        return next((each.astype(float) for each in usable if np.isfinite(each).all()), None)

    def number(*names: str) -> float | None:
        return None if (found := numbers(1, *names)) is None else float(found[0])

    def lacking(what: str) -> InputError:
        return InputError(
            f"{dataset.filepath()} does not give its s-coordinate: it lacks {what}. "
            "Keep Vtransform, hc, s_rho and Cs_r in it, as the model writes them."
        )

    def stored(size: int, *names: str) -> np.ndarray | None:
        """Some tools number the levels in `s_rho`."""
        found = (numbers(size, name) for name in names)
        return next((x for x in found if x is not None and (np.abs(x + 0.5) < 0.501).all() and x[0] < 0), None)

    if (transform := number("Vtransform") or _transform(dataset)) not in (1, 2):
        raise lacking("a Vtransform of 1 or 2")
    if (hc := number("hc", *["Tcline"] * (transform == 2))) is None:
        raise lacking("hc")
    stretching = number("Vstretching") or (1 if transform == 1 else 4)
    a, b = number("theta_s"), number("theta_b")
    k = np.arange(2 * count + 1) / 2  # faces and centres in turn
    s = (k - count) / count
    if stretching == 5 and count > 1:
        s = -((k - count) ** 2 + k - count) / (count**2 - count) - 0.01 * k * (k - count) / (1 - count)
    curve = None if a is None or b is None else stretching_curve(int(stretching), s, a, b)

    def formula(first: int, s_names: tuple[str, ...], curve_names: tuple[str, ...]) -> Formula | None:
        size = s[first::2].size
        given_s, given_curve = stored(size, *s_names), stored(size, *curve_names)
        if given_curve is None and curve is None:
            return None
        terms = {"s": s[first::2] if given_s is None else given_s, "depth_c": hc}
        chosen = curve[first::2] if given_curve is None and curve is not None else given_curve
        return Formula(f"ocean_s_coordinate_g{transform:.0f}", terms | {"c": chosen})  # type: ignore[arg-type]

    if (centres := formula(1, ("sc_r", "s_rho"), ("Cs_r", "Cs_rho"))) is None:
        raise lacking("both Cs_r and theta_s")
    if curve is not None and a is not None and b is not None:
        # For the faces, only a curve that passes through the centres will do.
        curves = (stretching_curve(number, s, a, b) for number in (int(stretching), 4, 1))
        curve = next((each for each in curves if np.allclose(each[1::2], centres.terms["c"], atol=1e-5)), None)
    is_floor_first = bool(np.ravel(centres.terms["c"])[0] <= np.ravel(centres.terms["c"])[-1])
    return Levels(is_floor_first, centres, formula(0, ("sc_w", "s_w"), ("Cs_w",)))


def _transform(dataset: netCDF4.Dataset) -> int | None:
    """For files that do not state its number: CROCO's, UCLA's, and those of ROMS before 2009."""
    if kind := text_attribute(dataset, "VertCoordType").upper():
        return 2 if kind in ("NEW", "SM09") else 1
    level = find_variable(dataset, "s_rho", "sc_r")
    name = "" if level is None else text_attribute(level, "standard_name")
    if name.startswith("ocean_s_coordinate"):
        return 2 if name.endswith("g2") else 1
    options = text_attribute(dataset, "CPP-options") + text_attribute(dataset, "CPPS")
    if options and "hc" in dataset.ncattrs() and "Tcline" in dataset.ncattrs():  # CROCO or AGRIF
        return 2 if "NEW_S_COORD" in options else 1
    if attribute(dataset, "hc") is not None and attribute(dataset, "Tcline") is None:  # UCLA's has only the second
        return 2
    return 1 if text_attribute(dataset, "type").startswith("ROMS/TOMS") else None


def stretching_curve(number: int, s: np.ndarray, a: float, b: float) -> np.ndarray:
    """C(s) for `Vstretching`, with a = `theta_s` and b = `theta_b`."""
    if number == 1:
        return song_haidvogel(s, a, b)
    if number == 3:
        near_floor = np.log(np.cosh(3 * np.maximum(s + 1, 0) ** b)) / np.log(np.cosh(3)) - 1
        near_surface = -np.log(np.cosh(3 * np.abs(s) ** a)) / np.log(np.cosh(3))
        return near_surface + (near_floor - near_surface) * (1 - np.tanh(3 * (s + 0.5))) / 2
    near_surface = (1 - np.cosh(a * s)) / (np.cosh(a) - 1) if a > 0 else s if number == 2 else -(s**2)
    if b <= 0 or (number == 2 and a <= 0):
        return near_surface
    if number == 2:
        return near_surface + s**2 * (np.sinh(b * (s + 1)) / np.sinh(b) - 1 - near_surface)
    return np.expm1(b * near_surface) / -np.expm1(-b)
