"""Where the file of a tile lies in a folder, and which levels have any."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

from facade.backends.files.disk import MOST_NAMES, Folder, stamp_of
from facade.backends.files.tile_files import FileFault
from facade.config.files import PLACEHOLDER
from facade.geo.grid import quadkey

# In the order in which they are tried.
PICTURE_ENDINGS = ("png", "jpeg", "jpg", "webp", "png8", "gif", "tiff", "tif")
MIXED_ENDINGS = ("mixed", "jpeg-png", "xxx")  # Of MapProxy, GeoWebCache and MapCache.
VECTOR_ENDINGS = ("pbf", "mvt")
BUNDLE_SIDE = 128  # tiles
BY_GRID_SET = "geowebcache"  # The layout whose folders have the name of a grid set.


@dataclass(frozen=True)
class Layout:
    """A way to name the files of tiles.

    `stem` gives the path of a level, column and row, without the ending if there are `endings`.
    `steps` match the parts of such a path; the group `z` or `quadkey` in one gives the level.
    """

    stem: Callable[[int, int, int], str]
    steps: Sequence[str]
    endings: tuple[str, ...] = ()
    bottom_up: bool | None = None
    base: int = 10  # Of the level's number.

    def below(self, folder: str) -> "Layout":
        """The same in a folder below the one that is served."""
        if not folder:
            return self
        steps = [*map(re.escape, folder.split("/")), *self.steps]
        return replace(self, stem=lambda *tile: f"{folder}/{self.stem(*tile)}", steps=steps)


def from_template(template: str) -> Layout:
    """The layout of a template that the settings have checked."""
    steps, base, has_level = [], 10, False
    for part in template.split("/"):
        pieces = PLACEHOLDER.split(part)
        step = re.escape(pieces[0])
        for name, form, text in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
            is_hex, width = (form or "").endswith(("x", "X")), (form or "").rstrip("dxX")
            digit, first = ("[0-9a-fA-F]", "[1-9a-fA-F]") if is_hex else ("[0-9]", "[1-9]")
            least = int(width or 1)
            digits = f"{digit}{{{least}}}|{first}{digit}{{{least},}}"
            group = "?:"
            if name in ("z", "quadkey") and not has_level:
                group, base, has_level = f"?P<{name}>", 16 if is_hex else 10, True
            step += f"({group}{'[0-3]*' if name == 'quadkey' else digits}){re.escape(text)}"
        steps.append(step)
    numbered = {"z": 0, "x": 1, "y": 2, "-y": 2, "quadkey": 3}
    form = PLACEHOLDER.sub(lambda m: f"{{{numbered[m[1]]}:{m[2] or ''}}}", template)

    def with_quadkey(z: int, x: int, y: int) -> str:
        return form.format(z, x, y, quadkey(z, y, x))

    stem = with_quadkey if "{quadkey}" in template else form.format
    return Layout(stem, steps, (), "{-y" in template, base)


def named(name: str, endings: tuple[str, ...], grid_set: str = "") -> Layout:
    """One of the layouts that have a name, but not ArcGIS's."""
    if name == "tc":
        return Layout(_tc, [r"(?P<z>\d\d)", *[r"\d{3,}"] * 6], endings)
    if name == "mp":
        return Layout(_mp, [r"(?P<z>\d\d)", *[r"\d{4,}"] * 4], endings)
    if name == "quadkey":
        return Layout(lambda z, x, y: quadkey(z, y, x), ["(?P<quadkey>[0-3]*)"], endings)
    own, parameters = re.findall(r"(?s)\A(.*?)(_[0-9a-f]{40})?\Z", grid_set)[0]
    steps = [rf"{re.escape(own)}_(?P<z>\d\d){parameters}", r"\d+_\d+", r"\d+_\d+"]
    return Layout(partial(_geowebcache, own, parameters), steps, endings, bottom_up=True)


def of_arcgis(levels: Sequence[str], endings: tuple[str, ...], *, bundled: bool) -> Layout:
    """The layout of an ArcGIS cache, spelled as the names of its levels' folders are."""
    is_hex = any(re.fullmatch("(?i)L0[a-f]", name) for name in levels)
    tile = "R{2:04x}C{1:04x}" if bundled else "R{2:08x}/C{1:08x}"
    form = ("L{0:02x}/" if is_hex else "L{0:02}/") + tile
    if any(re.fullmatch(r"l\d\d", name) for name in levels):
        form = form.lower()
    mask = ~(BUNDLE_SIDE - 1) if bundled else -1
    steps = ["R[0-9a-f]{4,}C[0-9a-f]{4,}"] if bundled else ["R[0-9a-f]{8}", "C[0-9a-f]{8}"]
    return Layout(
        lambda z, x, y: form.format(z, x & mask, y & mask),
        [
            f"(?i){step}"
            for step in (r"L(?P<z>[0-2][0-9a-f])" if is_hex else r"L(?P<z>\d\d)", *steps)
        ],
        endings,
        base=16 if is_hex else 10,
    )


def _tc(z: int, x: int, y: int) -> str:
    return (
        f"{z:02}/{x // 10**6:03}/{x // 1000 % 1000:03}/{x % 1000:03}"
        f"/{y // 10**6:03}/{y // 1000 % 1000:03}/{y % 1000:03}"
    )


def _mp(z: int, x: int, y: int) -> str:
    return f"{z:02}/{x // 10**4:04}/{x % 10**4:04}/{y // 10**4:04}/{y % 10**4:04}"


def _geowebcache(grid_set: str, parameters: str, z: int, x: int, y: int) -> str:
    def pair(first: int, second: int, width: int) -> str:
        return "_".join("0" * (width - _miscounted(n)) + str(n) for n in (first, second))

    side = 2 << z // 2
    width = len(str(side))
    folders = f"{grid_set}_{z:02}{parameters}/{pair(x // side, y // side, width)}"
    return f"{folders}/{pair(x, y, 2 * width)}"


def _miscounted(number: int) -> int:
    """A number's digits as GeoWebCache counts them: one too few for 100, 1000 to 1002 and so on."""
    return len(str(number)) if number < 100 else math.ceil(math.log10(number) - 0.001)


@dataclass
class _Budget:
    """How many more folders a search may open, and whether it has had to leave anything out."""

    folders: int = 200
    is_exceeded: bool = False


@dataclass(eq=False)
class Survey:
    """Finds a file of each level, and looks again only for those that it lacks.

    `holds_tiles` tells whether the file at a path counts.
    """

    folder: Folder
    layout: Layout
    holds_tiles: Callable[[str], bool]
    fault: str = ""  # The last that it met.
    _known: dict[str, str] = field(default_factory=dict)  # By the level's folder.

    def __post_init__(self) -> None:
        steps, endings = self.layout.steps, "|".join(map(re.escape, self.layout.endings))
        last = rf"{steps[-1]}\.(?:{endings})" if endings else steps[-1]
        self._steps = list(map(re.compile, [*steps[:-1], last]))
        self._level_step = next(n for n, step in enumerate(self._steps) if step.groupindex)
        # No column or row, each of which is a group, comes before the level or with it.
        self._has_level_folders = self._level_step < len(steps) - 1 and not any(
            "(?:" in step for step in steps[: self._level_step + 1]
        )

    def files(self) -> dict[int, str | None]:
        """A file's path for each level that has one; None where that cannot be told."""
        if not self._has_level_folders:
            return self._sampled()
        known = {}
        for level in self._walk("", 0, self._level_step + 1, _Budget()):
            path = self._known.get(level)
            if (
                path
                and (path != level or not self.fault)
                and stamp_of(f"{self.folder.path}/{path}")
            ):
                known[level] = path
                continue
            budget = _Budget()
            try:
                paths = self._walk(level, self._level_step + 1, len(self._steps), budget)
                path = next(filter(self.holds_tiles, paths), None)
            except FileFault as fault:  # Whoever asks for its tiles will hear the cause.
                path, self.fault = level, str(fault)
            if path or budget.is_exceeded:
                known[level] = path or level
        self._known = known
        return {self._level_of(at): None if path == at else path for at, path in known.items()}

    def _sampled(self) -> dict[int, str | None]:
        """Where levels share folders: those of the first files, and if there are more all above."""
        budget = _Budget()
        paths = sorted(islice(self._walk("", 0, len(self._steps), budget), MOST_NAMES))
        found: dict[int, str | None] = {self._level_of(path): path for path in paths}
        if found and (budget.is_exceeded or len(paths) == MOST_NAMES):
            return dict.fromkeys(range(max(found))) | found
        return found

    def _level_of(self, path: str) -> int:
        match = self._steps[self._level_step].fullmatch(path.split("/")[self._level_step])
        assert match
        return int(match["z"], self.layout.base) if "z" in match.groupdict() else len(match[1])

    def _walk(self, folder: str, step: int, end: int, budget: _Budget) -> Iterator[str]:
        """The paths below a folder that match the steps up to `end`, until the budget is spent."""
        budget.folders -= 1
        names: Iterable[str] = self.folder.names(folder)
        if not self._has_level_folders:  # The finest level has the highest numbers.
            names = sorted(names, key=lambda name: (len(name), name), reverse=True)
            budget.is_exceeded |= len(names) == MOST_NAMES
        for name in filter(self._steps[step].fullmatch, names):
            path = f"{folder}/{name}" if folder else name
            if step == end - 1:
                yield path
            elif budget.folders > 0:
                yield from self._walk(path, step + 1, end, budget)
            else:
                budget.is_exceeded = True
                return
