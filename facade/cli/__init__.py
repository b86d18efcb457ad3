"""The `ogc-facade` command.

Commands import what they need when they run: that keeps `--help` and `cache purge` quick.
"""

from typing import Any

import click

from facade.cli import (
    cache,
    check,
    export,
    importing,
    replay,
    schema,
    seed,
    serve,
    translate,
    usage,
)
from facade.errors import FacadeError


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except FacadeError as error:
            raise click.ClickException(str(error)) from None


@click.group(
    cls=_Commands,
    commands=[
        serve.serve,
        serve.demo,
        check.check,
        schema.schema,
        seed.seed,
        export.export,
        cache.cache,
        importing.import_,
        usage.usage,
        replay.replay,
        translate.translate,
    ],
)
@click.version_option(package_name="ogc-facade")
def main() -> None:
    """OGC API - Maps and OGC API - Tiles in front of WMS, WMTS and TMS servers."""
