"""What a long run tells whoever watches it."""


class Progress:
    """Hears everything and shows nothing; the command line has displays that do. Never collective."""

    def stage(self, name: str) -> None:
        """A new part of the run begins."""

    def advance(self, share: float) -> None:
        """This share of the stage is done."""

    def iteration(self, number: int, cost: float, gradient_reduction: float) -> None:
        """The minimiser has taken a step."""

    def note(self, text: str) -> None:
        """Something worth knowing."""

    def warn(self, text: str) -> None:
        """Something that may make the result other than the user expects."""


class WarningLog(Progress):
    """Passes progress on, and keeps the warnings for the summary."""

    def __init__(self, display: Progress) -> None:
        self.warnings: list[str] = []
        self._display = display

    def stage(self, name: str) -> None:
        self._display.stage(name)

    def advance(self, share: float) -> None:
        self._display.advance(share)

    def iteration(self, number: int, cost: float, gradient_reduction: float) -> None:
        self._display.iteration(number, cost, gradient_reduction)

    def note(self, text: str) -> None:
        self._display.note(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self._display.warn(text)
