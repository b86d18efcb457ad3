"""The archive formats, by media type."""

from facade.archives.geopackage import GeoPackage
from facade.archives.mbtiles import MBTiles
from facade.archives.pmtiles import PMTiles
from facade.archives.tileset import Archive
from facade.model import media

ARCHIVES: dict[str, type[Archive]] = {
    media.GEOPACKAGE: GeoPackage,
    media.MBTILES: MBTiles,
    media.PMTILES: PMTiles,
}
