// The link that downloads the visible area as an archive, and the levels that it can have.

import { keep, kept } from "./kept.js";
import { forgetFailedSave, save } from "./saving.js";
import { address, below } from "./service.js";

const TILE_SIZE = 256;
const DECIMALS = 1e6;
// The levels past the view's own that are chosen at first.
const DEEPER = 2;
const ADVICE = "Try again later, or with a smaller area or fewer levels.";

/** Gives a function that points the link at a style's URL and some dimension values. */
export function connectDownload(map, { grid, limits, download }, extent, latitude) {
  const [format, last, link, hint] = ["format", "level", "link", "hint"].map((name) =>
    document.getElementById(`download-${name}`),
  );
  let box, url, slice;
  format.selectedIndex = Math.max(0, download.formats.findIndex((f) => f.id === kept.archive));

  function offerLevels() {
    box = visibleBox(map, latitude);
    const { vector } = download.formats[format.selectedIndex];
    const levels = Object.entries(vector ? download.vectorLimits : limits);
    const options = [];
    let total = 0;
    for (const [level, range] of box && overlaps(box, extent) ? levels : []) {
      const count = tileCount(map, box, Number(level), range);
      if ((total += count) > download.mostTiles) break;
      if (count) options.push(new Option(`${level} (${total} tile${total > 1 ? "s" : ""})`, level));
    }
    last.replaceChildren(...options);
    const wanted = Number(kept.level ?? map.getZoom() + DEEPER);
    last.selectedIndex = Math.max(0, options.findLastIndex(({ value }) => value <= wanted));
    hint.hidden = options.length > 0;
    hint.textContent = total
      ? `An archive can have ${download.mostTiles} tiles, and this view has more. Zoom in.`
      : "The layer has no tiles in this view. Move the map to it.";
    point();
  }

  function point() {
    forgetFailedSave();
    const { name, vector } = download.formats[format.selectedIndex];
    last.disabled = !last.options.length;
    link.setAttribute("aria-disabled", last.disabled);
    if (last.disabled || !url) return link.removeAttribute("href");
    link.href = address(vector ? download.vectorUrl : below(url, `/map/tiles/${grid}`), {
      ...slice,
      bbox: box.join(","),
      "bbox-crs": "OGC:CRS84",
      scaleDenominator: [last.value, last.options[0].value].map((z) => download.scales[z]).join(),
      f: name,
    });
  }

  map.on("moveend", offerLevels);
  format.addEventListener("change", () => {
    keep({ archive: download.formats[format.selectedIndex].id });
    offerLevels();
  });
  last.addEventListener("change", () => {
    keep({ level: last.value });
    point();
  });
  link.addEventListener("click", (event) => {
    event.preventDefault();
    if (link.href) save(link, link.href, ADVICE);
  });
  offerLevels();
  return (...chosen) => {
    [url, slice] = chosen;
    point();
  };
}

/** West, south, east and north, with the west past the east across the antimeridian. */
export function visibleBox(map, latitude) {
  const view = map.getBounds();
  const south = Math.max(view.getSouth(), -latitude);
  const north = Math.min(view.getNorth(), latitude);
  const wrapped = (longitude) => L.Util.wrapNum(longitude, [-180, 180], true);
  const isWhole = view.getEast() - view.getWest() >= 359;
  const [west, east] = isWhole ? [-180, 180] : [view.getWest(), view.getEast()].map(wrapped);
  const box = [west, south, east, north].map((value) => Math.round(value * DECIMALS) / DECIMALS);
  return box[1] < box[3] ? box : null;
}

/** The coarsest tiles reach far beyond a layer, so they cannot tell whether it is in view. */
function overlaps([west, south, east, north], [left, bottom, right, top]) {
  const farEast = west > east ? east + 360 : east;
  const meets = (turn) => west + turn <= right && left <= farEast + turn;
  return south <= top && bottom <= north && [-360, 0, 360].some(meets);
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
