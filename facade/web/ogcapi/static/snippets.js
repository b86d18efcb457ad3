// The lines that put a collection, as it is chosen on its page, into other clients.

import { address, asHtml, below } from "./service.js";

const quoted = JSON.stringify;

/** By client: a hint, and the lines. `url` is that of the collection or of its style. */
export function snippets(collection, url, slice) {
  const WMTS = [`The layer is ${collection.layerName}`, collection.wmts];
  if (collection.vectorGrid) return { WMTS, ...forVectorTiles(collection, slice) };
  return collection.tileset ? { WMTS, ...forMaps(collection, url, slice) } : { WMTS };
}

function forMaps({ id, tileset, attribution, wms }, url, slice) {
  const at = (path, f) =>
    address(below(url, `/map/tiles/${tileset.grid}${path}`), { ...slice, f });
  const credits = attribution ? `  attribution: ${quoted(asHtml(attribution))},\n` : "";
  const levels = Object.keys(tileset.limits);
  const inAnyGrid = {
    QGIS: ["Add it as a WMS connection", wms],
    OpenLayers: ["", openLayers("Tile", "OGCMapTile", at("", "json"))],
    curl: ["", `curl -o map.png '${address(below(url, "/map"), { ...slice, f: "png" })}'`],
  };
  if (tileset.grid !== "WebMercatorQuad") return inAnyGrid;
  const template = at("/{z}/{y}/{x}", "png");
  return {
    ...inAnyGrid,
    QGIS: ["Add it as an XYZ Tiles connection", template],
    Leaflet: [
      "",
      `L.tileLayer(${quoted(template)}, {\n${credits}` +
        `  minZoom: ${levels[0]}, maxZoom: ${levels.at(-1)},\n}).addTo(map);`,
    ],
    MapLibre: mapLibre(id, "raster", at("", "tilejson"), { [id]: 'type: "raster"' }),
  };
}

function forVectorTiles({ id, url, vectorGrid, vectorLayers }, slice) {
  const tileset = below(url, `/tiles/${encodeURIComponent(vectorGrid)}`);
  const at = (path, f) => address(below(tileset, path), { ...slice, f });
  const format = "  format: new ol.format.MVT(),\n";
  const inAnyGrid = {
    OpenLayers: ["", openLayers("VectorTile", "OGCVectorTile", at("", "json"), format)],
    curl: ["", `curl '${at("", "json")}'`],
  };
  if (!vectorLayers) return inAnyGrid;
  // The geometries' types are not known, so there is a layer for points and one for the rest.
  const layers = {};
  for (const name of vectorLayers) {
    const from = `"source-layer": ${quoted(name)}`;
    layers[`${name}-lines`] = `type: "line", ${from}`;
    layers[`${name}-points`] = `type: "circle", ${from}, filter: ["==", "$type", "Point"]`;
  }
  return {
    ...inAnyGrid,
    QGIS: ["Add it as a Vector Tiles connection", at("/{z}/{y}/{x}", "mvt")],
    MapLibre: mapLibre(id, "vector", at("", "tilejson"), layers),
  };
}

function openLayers(layer, source, url, more = "") {
  return (
    `map.addLayer(new ol.layer.${layer}({source: new ol.source.${source}({\n` +
    `  url: ${quoted(url)},\n${more}})}));`
  );
}

function mapLibre(id, type, url, layers) {
  const lines = [
    `map.addSource(${quoted(id)}, {\n  type: "${type}",\n  url: ${quoted(url)},\n});`,
    ...Object.entries(layers).map(
      ([name, rest]) => `map.addLayer({id: ${quoted(name)}, source: ${quoted(id)}, ${rest}});`,
    ),
  ];
  return ["Once the map has loaded", lines.join("\n")];
}
