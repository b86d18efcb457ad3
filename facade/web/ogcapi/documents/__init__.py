"""The JSON documents that describe collections and tilesets."""

from typing import Any

Document = dict[str, Any]
