"""The Python interface. Under mpirun every rank makes the same calls and gets the same answers."""

from parda.api.cases import analyse, load_case
from parda.api.covariance import Covariance
from parda.api.in_memory import assimilate
from parda.api.results import Result, open_result
from parda.observations.custom import CustomOperator

__all__ = ["Covariance", "CustomOperator", "Result", "analyse", "assimilate", "load_case", "open_result"]
