"""What a long run tells whoever watches it."""


class Progress:
    """Hears everything and shows nothing; the command line has displays that do. Never collective."""

    def stage(self, name: str) -> None:
        """A new part of the run begins."""

    def advance(self, share: float) -> None:
        """This share of the stage is done."""

    def iteration(self, number: int, cost: float, gradient_fall: float) -> None:
        """The minimiser has taken a step."""

    def note(self, text: str) -> None:
        """Something worth knowing."""

    def warn(self, text: str) -> None:
        """Something that may make the result other than the user expects."""
