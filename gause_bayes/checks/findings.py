"""What a check has to say."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Findings:
    """Those of several checks can be added up."""

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unknown: tuple[str, ...] = ()  #: the labels of estimates that the data do not support

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            self.notes + other.notes, self.warnings + other.warnings, self.unknown + other.unknown
        )


def note(text: str) -> Findings:
    return Findings(notes=(text,))


def warning(text: str) -> Findings:
    return Findings(warnings=(text,))
