"""The settings under `legacy`."""

from datetime import date, datetime

from facade.config.fields import Section


class LegacySettings(Section):
    """`legacy`: what /wms and /wmts tell their clients about their future."""

    deprecation: datetime | date | None = None
    sunset: datetime | date | None = None
