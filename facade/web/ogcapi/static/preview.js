// A collection's tiles on a Leaflet map, with feature info and a download of what is in view.

import { connectDownload, visibleBox } from "./download.js";
import { asHtml, element } from "./elements.js";
import { keep, kept } from "./kept.js";
import { notice } from "./notices.js";
import { address, ask, below, failureOf } from "./service.js";

const TILE_SIZE = 256;
const LAST_LEVEL = 24;
const MERCATOR_LATITUDE = 85.05;
// What the zoom buttons, and a popup's own frame, take of the map, in pixels.
const [BUTTONS, POPUP_FRAME] = [[48, 5], [52, 75]];

/**
 * Gives `show`, which shows the tiles of a style's URL at a slice, and `area`, which gives the
 * parameters for a map of the place that the visitor has moved to.
 */
export function createPreview({ tileset, extent, attribution, queryable, longestSide }, onMoved) {
  const isMercator = tileset.grid === "WebMercatorQuad";
  const crs = isMercator ? L.CRS.EPSG3857 : L.CRS.EPSG4326;
  const map = L.map("map", { crs, minZoom: 0, maxZoom: LAST_LEVEL });
  map.attributionControl.setPrefix(false);
  L.control.scale({ imperial: false }).addTo(map);
  const latitude = isMercator ? MERCATOR_LATITUDE : 90;
  const within = (value) => Math.max(-latitude, Math.min(latitude, value));
  const bounds = L.latLngBounds([within(extent[1]), extent[0]], [within(extent[3]), extent[2]]);
  if (!restoreView(map)) fit(map, bounds, tileset.limits);
  map.on("moveend", () => {
    keepView(map);
    onMoved();
  });
  explainScale(map, bounds, tileset.limits);
  const offerDownload = connectDownload(map, tileset, extent, latitude);

  const tileUrl = (url, { x, y, z }) => below(url, `/map/tiles/${tileset.grid}/${z}/${y}/${x}`);
  const pictureOf = (tile) => at(tile, "", { f: "png" });
  const tiles = limitedLayer(map, tileset.limits, pictureOf, attribution);
  let at;

  if (tileset.base) {
    const { url, limits, attribution } = tileset.base;
    const base = limitedLayer(map, limits, (tile) => tileUrl(url, tile), attribution).setZIndex(0);
    const toggle = document.getElementById("base");
    toggle.addEventListener("change", () => {
      keep({ base: toggle.checked ? null : "off" });
      if (toggle.checked) base.addTo(map);
      else base.remove();
    });
    toggle.checked = kept.base !== "off";
    if (toggle.checked) base.addTo(map);
  }

  async function identify(place) {
    const z = Math.round(map.getZoom());
    const { x, y } = map.project(place.wrap(), z).floor();
    const tile = { z, x: Math.floor(x / TILE_SIZE), y: Math.floor(y / TILE_SIZE) };
    const room = map.getSize().subtract(BUTTONS).subtract(POPUP_FRAME);
    const maxWidth = Math.min(340, room.x);
    const sizes = { maxHeight: Math.min(320, room.y), minWidth: 180, maxWidth };
    const popup = L.popup({ ...sizes, autoPanPaddingTopLeft: BUTTONS });
    popup.setLatLng(place).setContent("Asking\u2026").openOn(map);
    const say = (...content) => popup.setContent(element("div", { role: "status" }, ...content));
    if (!tileset.limits[z]) return say("The layer is not drawn at this scale.");
    try {
      const pixel = { i: x % TILE_SIZE, j: y % TILE_SIZE, f: "json" };
      const found = holds(tileset.limits, tile) && (await ask(at(tile, "/info", pixel)));
      if (!found.features?.length) return say("Nothing here.");
      popup.options.minWidth = maxWidth; // Leaflet would take the least that the text can wrap to.
      say(...found.features.map(describe));
    } catch (error) {
      say(error.message);
    }
  }
  if (queryable) {
    map.on("click", (event) => identify(event.latlng));
    map.on("keydown", ({ originalEvent: { key, target } }) => {
      if (target !== map.getContainer()) return;
      if (key === "Enter") identify(map.getCenter());
      else if (key.startsWith("Arrow")) map.closePopup(); // Which brings the cross back.
    });
  }

  function show(url, slice) {
    at = (tile, suffix, more) => address(below(tileUrl(url, tile), suffix), { ...slice, ...more });
    offerDownload(url, slice);
    map.closePopup();
    if (map.hasLayer(tiles)) tiles.redraw();
    else tiles.addTo(map);
  }

  function area() {
    const box = kept.center && visibleBox(map, latitude);
    if (!box) return {};
    const [west, south, east, north] = box;
    const far = map.project([south, west < east ? east : east + 360]);
    const { x, y } = far.subtract(map.project([north, west]));
    const side = (pixels) => Math.round(pixels * Math.min(1, longestSide / Math.max(x, y))) || 1;
    const code = isMercator ? "EPSG:3857" : "OGC:CRS84";
    return { crs: code, bbox: box.join(","), width: side(x), height: side(y) };
  }
  return { show, area };
}

function holds(limits, { x, y, z }) {
  const [left, top, right, bottom] = limits[z] ?? [];
  return left <= x && x <= right && top <= y && y <= bottom;
}

/** A tile outside a tileset's limits is a 404, so it is not asked for. Failed ones are again. */
function limitedLayer(map, limits, urlOf, attribution) {
  const layer = L.tileLayer("", { maxZoom: LAST_LEVEL, attribution: asHtml(attribution) });
  layer.getTileUrl = (tile) => (holds(limits, tile) ? urlOf(tile) : L.Util.emptyImageUrl);
  const [failed, tell] = [new Set(), notice()];
  let isExplained = false;

  function retry() {
    isExplained = false;
    for (const tile of failed) tile.setAttribute("src", tile.src);
  }
  layer.on("tileerror", async ({ tile }) => {
    if (!tile.isConnected) return;
    failed.add(tile);
    if (isExplained) return;
    isExplained = true;
    const error = await failureOf(tile.src);
    if (failed.size) tell(error, retry);
  });
  layer.on("tileload tileunload tileabort", ({ tile }) => {
    if (!failed.delete(tile) || failed.size) return;
    isExplained = false;
    tell();
  });
  map.on("moveend", retry);
  return layer;
}

function nearestLevel(limits, zoom) {
  const away = (level) => Math.abs(level - zoom);
  return Object.keys(limits).map(Number).sort((a, b) => away(a) - away(b))[0];
}

function fit(map, bounds, limits) {
  // The whole world is better shown filling the frame than small and several times over.
  const isWorld =
    bounds.getEast() - bounds.getWest() >= 350 && bounds.getNorth() - bounds.getSouth() >= 140;
  const corners = [bounds.getNorthWest(), bounds.getSouthEast()].map((c) => map.project(c, 0));
  const centre = isWorld ? [20, 0] : map.unproject(L.bounds(corners).getCenter(), 0);
  map.setView(centre, nearestLevel(limits, map.getBoundsZoom(bounds, isWorld)));
}

function keepView(map) {
  const [{ lng, lat }, zoom] = [map.getCenter(), map.getZoom()];
  const digits = Math.ceil(1 + zoom * Math.log10(2)); // To less than a pixel.
  keep({ center: [lng, lat].map((value) => +value.toFixed(digits)).join(), zoom });
}

function restoreView(map) {
  const [zoom, lng, lat] = `${kept.zoom},${kept.center}`.split(",").map(parseFloat);
  const isPlace = Number.isFinite(zoom) && Math.abs(lng) < 1e5 && Math.abs(lat) < 1e3;
  return isPlace && map.setView([lat, lng], zoom);
}

/** Where the layer is not drawn, its outline shows the way, and a button leads to its scales. */
function explainScale(map, bounds, limits) {
  const hint = document.getElementById("scale-hint");
  const [text, button] = hint.children;
  const outline = L.rectangle(bounds, { fill: false, dashArray: "6", interactive: false });
  const nearest = () => nearestLevel(limits, map.getZoom());
  function explain() {
    hint.hidden = nearest() === map.getZoom();
    text.textContent = hint.hidden ? "" : "The layer is not drawn at this scale.";
    button.textContent = `Zoom ${nearest() > map.getZoom() ? "in" : "out"} to see it`;
    if (hint.hidden) outline.remove();
    else outline.addTo(map);
  }
  L.DomEvent.disableClickPropagation(hint);
  button.addEventListener("click", () => {
    map.setZoom(nearest());
    map.getContainer().focus();
  });
  map.on("zoomend", explain);
  explain();
}

/** As elements, because Leaflet would read a string as HTML. */
function describe({ id, properties }) {
  const written = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const facts = Object.entries({ ...(id === undefined ? {} : { id }), ...properties });
  const pair = ([name, value]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, written(value ?? "")));
  return element("dl", { className: "pairs" }, ...facts.map(pair));
}
