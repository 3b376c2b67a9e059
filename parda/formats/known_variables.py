"""What models, tables and Argo call the variables that cases most often declare."""

from typing import NamedTuple

from parda.settings.variables import ICE


class Known(NamedTuple):
    standard_name: str = ""  # a pattern
    names: str = ""  # the likeliest first
    argo: str = ""


_KNOWN = {
    ICE: Known(
        "sea_ice_area_fraction",
        "siconc ice_conc cdr_seaice_conc seaice_conc_cdr sea_ice_fraction sea_ice_concentration ice_concentration "
        "sic aice at_i iiceconc ileadfra soicecov siarea a_i aicen",
    ),
    "chlorophyll": Known(
        "mass_concentration_of_(chlorophyll(_a)?|phytoplankton_expressed_as_chlorophyll)_in_sea_water",
        "chl chla chlor_a chlorophyll_a cphl",
        "CHLA",
    ),
    "oxygen": Known(
        "(mole|mass)_concentration_of_(dissolved_molecular_)?oxygen_in_sea_water|moles_of_oxygen_per_unit_mass_in_sea_water",
        "o2 doxy dissolved_oxygen ctdoxy trno2 trbo2",
        "DOXY",
    ),
    "nitrate": Known(
        "mole_concentration_of_nitrate_in_sea_water|moles_of_nitrate_per_unit_mass_in_sea_water",
        "no3 nitrat trnno3 trbno3",
        "NITRATE",
    ),
    "ph": Known("sea_water_ph_reported_on_total_scale", "ph_in_situ_total", "PH_IN_SITU_TOTAL"),
}


def known(name: str) -> Known:
    return _KNOWN.get(name, Known(argo=name.upper()))


def usual_names(name: str) -> list[str]:
    """In lower case."""
    return [name, *known(name).names.split()]
