// A collection's tiles on a Leaflet map, with feature info and a download of what is in view.

import { connectDownload } from "./download.js";
import { address, asHtml, ask, below, failureOf, tell } from "./service.js";

const TILE_SIZE = 256;
const LAST_LEVEL = 24;
const MERCATOR_LATITUDE = 85.05;

/** Gives a function that shows the tiles of a style's URL at some dimension values. */
export function createPreview({ tileset, extent, attribution, queryable }) {
  const levels = Object.keys(tileset.limits).map(Number);
  const zooms = { minZoom: levels[0], maxZoom: levels.at(-1) };
  const isMercator = tileset.grid === "WebMercatorQuad";
  const map = L.map("map", { crs: isMercator ? L.CRS.EPSG3857 : L.CRS.EPSG4326, ...zooms });
  map.attributionControl.setPrefix(false);
  L.control.scale({ imperial: false }).addTo(map);
  const latitude = isMercator ? MERCATOR_LATITUDE : 90;
  fit(map, extent, latitude);
  const offerDownload = connectDownload(map, tileset, latitude);

  const tileUrl = (url, { x, y, z }) => below(url, `/map/tiles/${tileset.grid}/${z}/${y}/${x}`);
  const pictureOf = (tile) => at(tile, "", { f: "png" });
  const tiles = limitedLayer(tileset.limits, pictureOf, attribution);
  let at, explained;

  if (tileset.base) {
    const { url, limits, attribution } = tileset.base;
    const base = limitedLayer(limits, (tile) => tileUrl(url, tile), attribution).setZIndex(0);
    const toggle = document.getElementById("base");
    toggle.addEventListener("change", () => (toggle.checked ? base.addTo(map) : base.remove()));
    base.addTo(map);
  }

  tiles.on("tileerror", async ({ tile }) => {
    if (explained) return;
    explained = true;
    tell(await failureOf(tile.src));
  });

  async function identify(place) {
    const z = Math.round(map.getZoom());
    const { x, y } = map.project(place.wrap(), z).floor();
    const tile = { z, x: Math.floor(x / TILE_SIZE), y: Math.floor(y / TILE_SIZE) };
    const popup = L.popup({ maxHeight: 240, minWidth: 180, maxWidth: 280 });
    popup.setLatLng(place).setContent("Asking\u2026").openOn(map);
    try {
      const pixel = { i: x % TILE_SIZE, j: y % TILE_SIZE, f: "json" };
      const found = holds(tileset.limits, tile) && (await ask(at(tile, "/info", pixel)));
      popup.setContent(describe(found.features ?? []));
    } catch (error) {
      popup.setContent(element("div", error.message));
    }
  }
  if (queryable) {
    map.on("click", (event) => identify(event.latlng));
    map.on("keydown", ({ originalEvent: { key, target } }) => {
      if (key === "Enter" && target === map.getContainer()) identify(map.getCenter());
    });
  }

  return (url, slice) => {
    at = (tile, suffix, more) => address(below(tileUrl(url, tile), suffix), { ...slice, ...more });
    explained = false;
    offerDownload(url, slice);
    map.closePopup();
    if (map.hasLayer(tiles)) tiles.redraw();
    else tiles.addTo(map);
  };
}

function holds(limits, { x, y, z }) {
  const [left, top, right, bottom] = limits[z] ?? [];
  return left <= x && x <= right && top <= y && y <= bottom;
}

/** A tile outside a tileset's limits is a 404, so it is not asked for. */
function limitedLayer(limits, urlOf, attribution) {
  const layer = L.tileLayer("", { maxZoom: LAST_LEVEL, attribution: asHtml(attribution) });
  layer.getTileUrl = (tile) => (holds(limits, tile) ? urlOf(tile) : L.Util.emptyImageUrl);
  return layer;
}

function fit(map, [west, south, east, north], latitude) {
  const within = (value) => Math.max(-latitude, Math.min(latitude, value));
  const bounds = L.latLngBounds([within(south), west], [within(north), east]);
  // The whole world is better shown filling the frame than small and several times over.
  if (east - west < 350 || north - south < 140) map.fitBounds(bounds);
  else map.setView([20, 0], map.getBoundsZoom(bounds, true));
}

/** As elements, because Leaflet would read a string as HTML. */
function describe(features) {
  const written = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const lists = features.map(({ id, properties }) => {
    const facts = Object.entries({ ...(id === undefined ? {} : { id }), ...properties });
    const terms = facts.flatMap(([name, value]) => [
      element("dt", name),
      element("dd", written(value ?? "")),
    ]);
    return Object.assign(element("dl", ...terms), { className: "facts" });
  });
  const content = element("div", ...(lists.length ? lists : ["Nothing here."]));
  return Object.assign(content, { role: "status" });
}

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}
