"""For the soak: a tile server whose data keeps changing, with a purge after each change."""

import bisect
import random
import time

import morecantile
import requests
from PIL import Image

from tests.support.painter import colour_of, encoded, tile
from tests.support.standin import Reply, StandIn

TOKEN = "soak-" * 4
LEVEL, ROW, COLUMNS = 6, 20, (10, 20, 30, 40)
FOLLOW_SECONDS = 0.2  # that a worker may take to learn of a purge


def purge(root, collection, lon, lat):
    """The status of a purge of one place."""
    url, box = f"{root}/admin/cache/{collection}", f"{lon},{lat},{lon},{lat}"
    try:
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        return str(
            requests.delete(url, params={"bbox": box}, headers=bearer, timeout=60).status_code
        )
    except requests.RequestException:
        return "dropped"


class EditedServer(StandIn):
    """Each tile's colour is its count of edits. Until `busy_until` it answers 429.

    While it `is_resting`, the editor leaves it alone.
    """

    def __init__(self):
        super().__init__(self._respond)
        self.busy_until, self.is_resting = 0, False
        self.refusals = []
        self._edits = dict.fromkeys(COLUMNS, 0)
        self._purged = {column: [(0, 0)] for column in COLUMNS}  # When, and up to which edit

    def paths(self):
        """Each tile as it is relayed, and as one of ours that is made of it; with its column."""
        relayed = {tile(ROW, column, "edited", LEVEL): column for column in COLUMNS}
        return relayed | {path.replace("png", "webp"): col for path, col in relayed.items()}

    def edit(self, root):
        """Change one tile and purge it. Gives the purge's status."""
        column = random.choice(COLUMNS)
        self._edits[column] += 1
        west, south, east, north = morecantile.tms.get("WebMercatorQuad").bounds(column, ROW, LEVEL)
        status = purge(root, "edited", (west + east) / 2, (south + north) / 2)
        if status == "204":
            self._purged[column].append((time.monotonic() + FOLLOW_SECONDS, self._edits[column]))
        return status

    def is_current(self, picture, column, asked_at):
        """Whether the picture has each edit that was purged for before it was asked for."""
        purged = self._purged[column]
        _, edits = purged[bisect.bisect(purged, (asked_at,)) - 1]
        return int.from_bytes(bytes(colour_of(picture)[:3])) >= edits

    def _respond(self, request):
        if (remaining := self.busy_until - time.monotonic()) > 0:
            self.refusals.append(time.monotonic())
            return Reply(status=429, headers={"Retry-After": int(remaining) + 1})
        colour = tuple(self._edits[int(request.path.split("/")[2])].to_bytes(3))
        # Late, so that many tiles are in flight when their purge comes.
        return Reply(encoded(Image.new("RGB", (256, 256), colour)), "image/png", delay=0.1)
