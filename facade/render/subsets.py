"""What a client asks of one dimension."""

import re
from typing import NamedTuple

from facade.errors import BadRequest, NotFound, RequestError
from facade.model.dimension import Dimension, DimensionChoice, NoValue, OutsideDomain
from facade.model.times import instant_texts, parse_instant, time_span


class SubsetTerm(NamedTuple):
    """A value or an interval of one dimension, and the parameter that it came in.

    None is an open end; a single None is the last value. A WMS client can list `more` terms,
    and WMS `rounds` a time to the nearest, unless it is `exact` and something may last until then.
    """

    parameter: str
    low: str | None
    high: str | None = None
    is_interval: bool = False
    more: tuple["SubsetTerm", ...] = ()
    rounds: bool = False
    exact: bool = False

    def choose_from(self, dimension: Dimension, *, as_sent: bool = False) -> DimensionChoice:
        """What this term selects of a dimension. Raises ValueError.

        `as_sent` leaves an interval or a list to a server that is not known to refuse it.
        """
        if self.more:
            takes_none = dimension.single or (
                dimension.ranges is False and dimension.kind != "text"
            )
            if takes_none or not as_sent:
                raise ValueError("expected one value or one interval")
            items = (
                term._replace(more=(), rounds=self.rounds, exact=self.exact)
                for term in (self, *self.more)
            )
            each = [term.choose_from(dimension, as_sent=True) for term in items]
            sent = ",".join(dict.fromkeys(choice.sent or "" for choice in each))
            return DimensionChoice(sent, min(c.first for c in each), max(c.last for c in each))
        if self.is_interval:
            return dimension.choose_between(self.low, self.high, whole=as_sent)
        return dimension.choose(self.low, rounds=self.rounds, exact=self.exact)

    def as_wms_time(self) -> str:
        """The TIME that means the same, for a layer whose times are not known; blank if none."""
        low, high = self.low, self.high if self.is_interval else self.low
        if not (low or high):
            return ""
        span = time_span([instant_texts(low or "0001")[0], instant_texts(high or "9999")[1]])
        # GeoServer takes any fraction for milliseconds.
        return re.sub(r"(\.\d{3})\d+", r"\1", span)

    def check_days(self) -> None:
        """Refuse a day such as 30 February, which only another calendar has."""
        try:
            for end in filter(None, (self.low, self.high)):
                parse_instant(end)
        except ValueError as error:
            raise self.refusal(error) from None

    def refusal(self, error: ValueError) -> RequestError:
        """The error for the client, where this term selects nothing."""
        absent = isinstance(error, NoValue) or (
            isinstance(error, OutsideDomain) and self.parameter == "subset"
        )
        return (NotFound if absent else BadRequest)(f"{self.parameter}: {error}.", self.parameter)
