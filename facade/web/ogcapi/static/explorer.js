// A map's page: the picture at one URL, and the controls that change that URL.

import { address, ask, failureOf, state, tell } from "./service.js";
import { Surface } from "./surface.js";

const NOT_IN_BROWSERS = ["jxl", "tiff"];
const form = document.getElementById("choices");
const fields = form.elements;
const surface = new Surface(document.getElementById("surface"), work);

/** The map on show. `frame` and `settings` are its parameters; `view` is where that put it. */
let shown = { frame: state.frame, settings: state.settings, view: state.view };
/** The parts of the form that differ from it. A refused one stays, to be tried with the next. */
const changed = new Set();
let isSubmitted = false;
let isWorking = false;

/** One request at a time: what the user does meanwhile is gathered into the next. */
async function work() {
  if (isWorking) return;
  surface.busy = isWorking = true;
  for (let move; (move = surface.pendingMove(shown.view.place.width)) || isSubmitted; ) {
    try {
      await (move ? applyMove(move) : applyForm());
      tell();
    } catch (error) {
      tell(error.message);
    }
  }
  surface.busy = isWorking = false;
}

async function applyMove(move) {
  try {
    const view = await lookUp(shown, { pan: move.pan.join(","), zoom: move.zoom });
    await draw({ ...shown, view, frame: { ...view.frame, subset: state.slices } });
  } finally {
    surface.settle(move);
  }
}

async function applyForm() {
  const parts = new Set(changed);
  isSubmitted = false;
  changed.clear();
  try {
    const next = { frame: frameFor(parts), settings: settingsFor(parts) };
    const view = await lookUp(next).catch((error) => {
      if (!parts.has("projection")) throw error;
      // The new projection may only be unable to show the place that was on show.
      next.frame = frameFor(new Set([...parts, "whole"]));
      return lookUp(next);
    });
    await draw({ ...next, view });
  } catch (error) {
    for (const part of parts) if (part !== "whole") changed.add(part);
    throw error;
  }
}

function frameFor(parts) {
  const { frame, view } = shown;
  const size = parts.has("size") ? { width: fields.width.value, height: fields.height.value } : {};
  const isWhole =
    !["bbox", "center", "scale-denominator"].some((name) => frame[name]) &&
    !(state.subsetHasArea && frame === state.frame);
  if (parts.has("whole")) {
    return { width: view.place.width, height: view.place.height, ...size, subset: state.slices };
  }
  if (isWhole) return { ...frame, ...size };
  if (parts.has("size") || parts.has("projection")) {
    return { ...view.place, ...size, subset: state.slices };
  }
  return frame;
}

function settingsFor(parts) {
  const settings = { ...shown.settings };
  if (parts.has("projection")) Object.assign(settings, projection());
  if (parts.has("rotation")) settings.orientation = Number(fields.orientation.value) || null;
  if (parts.has("background")) {
    settings.transparent = null;
    settings.bgcolor = fields.transparent.checked ? null : `0x${fields.bgcolor.value.slice(1)}`;
  }
  return settings;
}

function projection() {
  const method = fields.method.value;
  const typed = (name) => fields[name].value.trim();
  const centre = [["Lat", typed("lat")], ["Lon", typed("lon")]].filter(([, value]) => value);
  return {
    crs: method ? null : typed("crs"),
    "crs-proj-method": method,
    "crs-proj-center": method && centre.map(([axis, value]) => `${axis}(${value})`).join(","),
    "crs-proj-params": method && typed("crs-proj-params"),
    "crs-datum": typed("crs-datum"),
  };
}

function lookUp({ frame, settings }, move = {}) {
  const parameters = { ...settings, ...frame, ...move };
  for (const name of ["styles", ...state.forwarded]) delete parameters[name];
  return ask(address(state.lookup, parameters));
}

async function draw(map) {
  const format = fields.format.value;
  const at = (f) => address(state.url, { ...map.settings, ...map.frame, f });
  const picture = new Image();
  picture.src = at(NOT_IN_BROWSERS.includes(format) ? "png" : format);
  await picture.decode().catch(async () => {
    throw new Error(await failureOf(picture.src));
  });
  shown = map;
  surface.show(picture);
  document.getElementById("address").textContent = at(format);
  document.getElementById("open").href = at(format);
  history.replaceState(null, "", new URL(at("html")).search);
  if (!changed.has("size")) {
    for (const side of ["width", "height"]) fields[side].value = map.view.place[side];
  }
}

function submit(part) {
  changed.add(part);
  isSubmitted = true;
  work();
}

function chooseMethod() {
  const isCustom = Boolean(fields.method.value);
  [fields.registered.hidden, fields.custom.hidden] = [isCustom, !isCustom];
  const centre = shown.view.place.center?.split(",") ?? [];
  [fields.lon, fields.lat].forEach((field, axis) => {
    // Left blank at zero, where a cone needs the API's own default.
    field.value ||= Math.round(centre[axis]) || "";
  });
}

form.addEventListener("input", ({ target }) => {
  if (target === fields.turn) fields.orientation.value = target.value;
  if (target === fields.orientation) fields.turn.value = target.value;
});
form.addEventListener("change", ({ target }) => {
  if (target === fields.method) chooseMethod();
  if (target === fields.bgcolor) fields.transparent.checked = false;
  submit(target.closest("[data-part]").dataset.part);
});
document.getElementById("zoom-in").addEventListener("click", () => surface.zoom(2));
document.getElementById("zoom-out").addEventListener("click", () => surface.zoom(0.5));
document.getElementById("whole").addEventListener("click", () => submit("whole"));
surface.picture.decode().catch(async () => tell(await failureOf(state.picture)));
