// The lines that put a collection, as it is chosen on its page, into other clients.

import { asHtml } from "./elements.js";
import { address, below, queryOf } from "./service.js";
import { valuesOf } from "./slices.js";

const quoted = JSON.stringify;

/** By client: a hint, and the lines. */
export function snippets(collection, styleId, slice) {
  const style = collection.styles[styleId];
  const choices = [
    ...(style.url === collection.url ? [] : [`style ${style.wmsName}`]),
    ...[...valuesOf(slice)].map((pair) => pair.join(" ")),
  ];
  const WMTS = [[`The layer is ${collection.layerName}`, ...choices].join(", "), collection.wmts];
  if (collection.vectorGrid) return { WMTS, ...forVectorTiles(collection, slice) };
  return collection.tileset ? { WMTS, ...forMaps(collection, style, slice) } : { WMTS };
}

function forMaps(collection, style, slice) {
  const [{ id, tileset, attribution }, { url }] = [collection, style];
  const at = (path, f) =>
    address(below(url, `/map/tiles/${tileset.grid}${path}`), { ...slice, f });
  const credits = attribution ? `  attribution: ${quoted(asHtml(attribution))},\n` : "";
  const levels = Object.keys(tileset.limits);
  const inAnyGrid = {
    QGIS: qgisByWms(collection, style, slice),
    OpenLayers: ["", openLayers("Tile", "OGCMapTile", at("", "json"))],
    curl: ["", `curl -o map.png '${address(below(url, "/map"), { ...slice, f: "png" })}'`],
  };
  if (tileset.grid !== "WebMercatorQuad") return inAnyGrid;
  const template = at("/{z}/{y}/{x}", "png");
  // Leaflet's bounds cannot cross the antimeridian.
  const [west, south, east, north] = collection.wrappedExtent.map((value) => +value.toFixed(6));
  const [left, right] = west <= east && east - west < 360 ? [west, east] : [-180, 180];
  return {
    ...inAnyGrid,
    QGIS: ["Add it as an XYZ Tiles connection", template],
    Leaflet: [
      "",
      `L.tileLayer(${quoted(template)}, {\n${credits}` +
        `  bounds: [[${south}, ${left}], [${north}, ${right}]],\n` +
        `  minZoom: ${levels[0]}, maxZoom: ${levels.at(-1)},\n}).addTo(map);`,
    ],
    MapLibre: mapLibre(id, "raster", at("", "tilejson"), { [id]: 'type: "raster"' }),
  };
}

/** A connection's URL cannot name a layer, a style or a time, but a layer's source can. */
function qgisByWms({ wms, layerName }, style, slice) {
  const values = [...valuesOf(slice)].map(([name, value]) => [
    /^(time|elevation|dim_.*)$/.test(name) ? name : `dim_${name}`,
    value,
  ]);
  const source = queryOf({
    url: address(wms, Object.fromEntries(values)),
    layers: layerName,
    styles: style.wmsName,
    crs: "EPSG:4326",
    format: "image/png",
    IgnoreGetMapUrl: values.length ? 1 : null,
  });
  return [
    `In its Python console. Or add the URL as a WMS connection, and choose ${layerName}`,
    `iface.addRasterLayer(\n  ${quoted(source)},\n  ${quoted(layerName)}, "wms")`,
  ];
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
