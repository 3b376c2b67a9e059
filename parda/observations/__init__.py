"""The observation operator H, the errors R, and the screening that decides which values are used."""

from parda.observations.system import ObservingSystem

__all__ = ["ObservingSystem"]
