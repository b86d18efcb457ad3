"""The log of what was mended or left out while reading one service."""

from facade.backends.service import RepairNote

_NAMED = 3


class UnusableError(ValueError):
    """A layer or grid that cannot be drawn correctly. The message says why."""


class NonsenseError(UnusableError):
    """A grid whose numbers cannot be true. `check` counts its loss as a fault."""


class RepairLog:
    """Collects the repairs and omissions that `check` and the log list for a service."""

    def __init__(self) -> None:
        self._repairs: dict[str, dict[str, None]] = {}
        self._skipped: dict[str, bool] = {}

    def repair(self, subject: str, text: str) -> None:
        """Note that something about the subject, such as "layer roads", was mended."""
        self._repairs.setdefault(text, {})[subject] = None

    def skip(self, subject: str, reason: object) -> None:
        """Note that the subject was left out."""
        self._skipped[f"{subject}: {reason}"] = isinstance(reason, NonsenseError)

    def collected(self) -> tuple[RepairNote, ...]:
        """The notes, in which a repair made to a thousand layers is one."""
        repairs = [f"{listed(list(names))}: {text}" for text, names in self._repairs.items()]
        return (
            *(RepairNote("repair", text) for text in repairs),
            *(RepairNote("fault" if bad else "skipped", t) for t, bad in self._skipped.items()),
        )


def listed(subjects: list[str]) -> str:
    """The first few, and the number of the others."""
    more = len(subjects) - _NAMED
    return ", ".join(subjects[:_NAMED]) + (f" and {more} more" if more > 0 else "")
