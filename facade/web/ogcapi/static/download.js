// The link that downloads the visible area as an archive, and the levels that it can have.

import { address, below } from "./service.js";

const TILE_SIZE = 256;
const DECIMALS = 1e6;
// The levels past the view's own that are chosen at first.
const DEEPER = 2;

/** Gives a function that points the link at a style's URL and some dimension values. */
export function connectDownload(map, { grid, limits, download }, latitude) {
  const [format, last, link] = ["format", "level", "link"].map((name) =>
    document.getElementById(`download-${name}`),
  );
  let box, url, slice;

  function offerLevels() {
    box = visibleBox(map, latitude);
    const { vector } = download.formats[format.selectedIndex];
    const levels = Object.entries(vector ? download.vectorLimits : limits);
    const options = [];
    let total = 0;
    for (const [level, range] of box ? levels : []) {
      const count = tileCount(map, box, Number(level), range);
      if ((total += count) > download.mostTiles) break;
      if (count) options.push(new Option(`${level} (${total} tile${total > 1 ? "s" : ""})`, level));
    }
    last.replaceChildren(...options);
    const usual = options.findLastIndex(({ value }) => value <= map.getZoom() + DEEPER);
    last.selectedIndex = Math.max(0, usual);
    point();
  }

  function point() {
    const { name, vector } = download.formats[format.selectedIndex];
    last.disabled = !last.options.length;
    if (last.disabled || !url) return link.removeAttribute("href");
    link.href = address(vector ? download.vectorUrl : below(url, `/map/tiles/${grid}`), {
      ...slice,
      bbox: box.join(","),
      "bbox-crs": "OGC:CRS84",
      scaleDenominator: [last.value, last.options[0].value].map((z) => download.scales[z]).join(","),
      f: name,
    });
  }

  map.on("moveend", offerLevels);
  format.addEventListener("change", offerLevels);
  last.addEventListener("change", point);
  offerLevels();
  return (...chosen) => {
    [url, slice] = chosen;
    point();
  };
}

/** West, south, east and north, with the west past the east across the antimeridian. */
function visibleBox(map, latitude) {
  const view = map.getBounds();
  const [south, north] = [Math.max(view.getSouth(), -latitude), Math.min(view.getNorth(), latitude)];
  const wrapped = (longitude) => L.Util.wrapNum(longitude, [-180, 180], true);
  const isWhole = view.getEast() - view.getWest() >= 359;
  const [west, east] = isWhole ? [-180, 180] : [view.getWest(), view.getEast()].map(wrapped);
  const box = [west, south, east, north].map((value) => Math.round(value * DECIMALS) / DECIMALS);
  return south < north ? box : null;
}

function tileCount(map, [west, south, east, north], level, [left, top, right, bottom]) {
  const tileAt = (...place) => map.project(place, level).divideBy(TILE_SIZE).floor();
  const between = (low, high, least, most) =>
    Math.max(0, Math.min(high, most) - Math.max(low, least) + 1);
  const [first, last] = [tileAt(north, west), tileAt(south, east)];
  const sides = between(first.x, right, left, right) + between(left, last.x, left, right);
  const columns =
    west > east ? Math.min(sides, right - left + 1) : between(first.x, last.x, left, right);
  return columns * between(first.y, last.y, top, bottom);
}
