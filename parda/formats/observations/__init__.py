"""Observation files, recognised from their content. All of this is serial."""

from parda.formats.observations.recognise import read_observations
from parda.formats.observations.table_writer import write_table

__all__ = ["read_observations", "write_table"]
