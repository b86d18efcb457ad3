"""Tables and sizes, as the commands print them."""

from collections.abc import Sequence

import click
from pydantic import ByteSize


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def readable_size(count: int) -> str:
    """A number of bytes as the commands print it, such as 1.2 MB."""
    return ByteSize(count).human_readable(decimal=True, separator=" ")
