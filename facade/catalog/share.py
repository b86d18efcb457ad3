"""How much of one collection a caller has."""

from collections.abc import Iterable
from typing import NamedTuple

from facade.geo.clip import Clip, joint_clips


class Share(NamedTuple):
    """What a caller has of a collection: that which lies in all `areas`.

    Its features must also lie in all `info_areas`. Where those are None, it gets no features.
    """

    areas: tuple[Clip, ...] = ()
    info_areas: tuple[Clip, ...] | None = ()


WHOLE = Share()


def joint_share(shares: Iterable[Share | None]) -> Share | None:
    """What all of these shares have; None if any is."""
    found = set(shares)
    if len(known := [share for share in found if share]) < len(found):
        return None
    infos = [share.info_areas for share in known]
    info_areas = None if None in infos else joint_clips(*filter(None, infos))
    return Share(joint_clips(*(share.areas for share in known)), info_areas)
