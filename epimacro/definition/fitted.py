"""What a scenario remembers of the fit that made it."""

from typing import NamedTuple

NOT_IDENTIFIED = "is not identified"


class Fitted(NamedTuple):
    #: Each estimate, by the name of its column among the draws.
    estimates: tuple[tuple[str, float], ...] = ()
    #: What the data leave open, to be said beside any advice.
    caveats: tuple[str, ...] = ()
    #: How many periods the data cover.
    periods: int = 0
    #: The path that each observed series was fitted to.
    observed: tuple[tuple[str, str], ...] = ()
    #: Those of the paths that were measured as flows.
    flows: tuple[str, ...] = ()

    @property
    def unidentified(self) -> list[str]:
        return [text.partition(" is not")[0] for text in self.caveats if NOT_IDENTIFIED in text]
