// From the map on show and the visitor's changes to the next map.
//
// A map is its parameters, as `source`, `frame`, `slice` and `settings`, and the `view` in which
// the service describes it. `parts` names what has been changed, and `chosen` holds the choices.

import { address, ask, state } from "./service.js";
import { narrowed } from "./slices.js";

const PROJECTION = ["projection", "crs-proj-params", "crs-proj-center", "crs-datum"];
/** By the parameter that is refused: the older ones that may be why, the likeliest first. */
const IN_THE_WAY = {
  "crs-proj-params": ["crs-proj-params", "crs-proj-center"],
  "crs-proj-center": ["crs-proj-center"],
  "crs-datum": ["crs-datum"],
};

export async function moved(map, { pan, zoom }) {
  const view = await lookUp(map, { pan: pan.join(","), zoom });
  return { ...map, view, frame: view.frame };
}

export async function revised(shown, parts, chosen) {
  const isProjected = PROJECTION.some((part) => parts.has(part));
  const next = {
    source: shown.source,
    frame: frameFor(shown, parts, chosen, isProjected),
    slice: parts.has("slice") ? chosen.slice : shown.slice,
    settings: settingsFor(shown, parts, chosen, isProjected),
  };
  if (parts.has("layers")) setLayers(next, shown, chosen.layers);

  // What was chosen before must not block what is chosen now, so it gives way.
  const whole = frameFor(shown, new Set([...parts, "whole"]), chosen);
  while (!next.view) {
    try {
      next.view = await lookUp(next);
    } catch (error) {
      if (error.mayPass) throw error;
      const { parameter } = error;
      const old = IN_THE_WAY[parameter]?.find((name) => next.settings[name] && !parts.has(name));
      if (isProjected && old) next.settings[old] = null;
      else if (parts.has("layers") && next.slice[parameter]) {
        next.slice = { ...next.slice, [parameter]: null };
      } else if (isProjected && next.frame !== whole) next.frame = whole;
      else throw error;
    }
  }
  // Other layers may have another extent, which is no reason to leave the place.
  const hasMoved = JSON.stringify(next.view.frame) !== JSON.stringify(shown.view.frame);
  if (hasMoved && !isProjected && !parts.has("whole") && !parts.has("size")) {
    next.frame = shown.view.frame;
    next.view = await lookUp(next);
  }
  return next;
}

function lookUp({ source, frame, slice, settings }, move = {}) {
  const own = Object.entries(settings).filter(([name]) => !Object.hasOwn(state.forwarded, name));
  const parameters = { ...source, ...slice, ...Object.fromEntries(own), ...frame, ...move };
  return ask(address(state.lookup, parameters));
}

function setLayers(next, { source, view }, layers) {
  const all = (key) => layers.map((layer) => layer[key]);
  const [ids, styles] = [all("id").join(), all("style")];
  if (ids === state.map.source.collection) next.source = { collection: ids, style: styles[0] };
  else next.source = { collections: ids, styles: styles.some(Boolean) ? styles.join() : null };
  // The dataset's default CRS is not the collection's.
  if (next.source.collection !== (source.collection ?? undefined)) {
    if (!next.settings["crs-proj-method"]) next.settings.crs ||= view.crs;
  }
  if (ids === view.layers.map(({ id }) => id).join()) return;
  next.slice = narrowed(next.slice, (name) => all("dimensions").flat().includes(name));
  // A list with a filter for each layer would now filter the wrong ones.
  for (const [name, isPerLayer] of Object.entries(state.forwarded)) {
    if (isPerLayer || !all("takes").flat().includes(name)) delete next.settings[name];
  }
}

function frameFor({ frame, view }, parts, { width, height }, isProjected) {
  const size = parts.has("size") ? { width, height } : {};
  if (parts.has("whole")) return { width: view.place.width, height: view.place.height, ...size };
  if (!["bbox", "center", "scale-denominator"].some((name) => frame[name])) {
    return { ...frame, ...size };
  }
  return parts.has("size") || isProjected ? { ...view.place, ...size } : frame;
}

function settingsFor(shown, parts, chosen, isProjected) {
  const settings = { ...shown.settings };
  if (isProjected) Object.assign(settings, projection(chosen));
  if (parts.has("rotation")) settings.orientation = Number(chosen.orientation) || null;
  if (parts.has("background")) {
    settings.transparent = null;
    settings.bgcolor = chosen.transparent ? null : `0x${chosen.bgcolor.slice(1)}`;
  }
  return settings;
}

function projection(chosen) {
  const { method } = chosen;
  const typed = (name) => chosen[name].trim();
  const centre = [["Lat", typed("lat")], ["Lon", typed("lon")]].filter(([, value]) => value);
  return {
    crs: method ? null : typed("crs"),
    "crs-proj-method": method,
    "crs-proj-center": method && centre.map(([axis, value]) => `${axis}(${value})`).join(","),
    "crs-proj-params": method && typed("crs-proj-params"),
    "crs-datum": typed("crs-datum"),
  };
}
