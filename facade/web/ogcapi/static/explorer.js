// A map's page: the picture at one URL, and the controls that change that URL.

import { fill } from "./elements.js";
import { keep, kept } from "./kept.js";
import { connectLayers, listedLayers } from "./layers.js";
import { notice } from "./notices.js";
import { connectPickers } from "./pickers.js";
import { moved, revised } from "./revising.js";
import { forgetFailedSave, save } from "./saving.js";
import { address, below, failureOf, state } from "./service.js";
import { Surface } from "./surface.js";

const NOT_IN_BROWSERS = ["jxl", "tiff"];
const EXTENSIONS = { png8: "png", jpeg: "jpg", tiff: "tif" };
// Not from the service's links, which have its public address even on a page opened by another.
const ROOT = location.pathname.split("/").slice(0, -state.depth).join("/");
const byId = (id) => document.getElementById(id);
const form = byId("choices");
const fields = form.elements;
const surface = new Surface(byId("surface"), work);
const [tellRefusal, tellFailure, tellLoss] = [notice(), notice(), notice()];
const retry = () => submit("nothing");
const showLayers = connectLayers(() => submit("layers", { layers: listedLayers() }));
const showPickers = connectPickers((slice) => submit("slice", { slice }));

/** The map on show, as revising.js describes it. */
let shown = state.map;
/** The parts of the form that differ from it, and what they held when they were changed. */
const changed = new Set();
const chosen = {};
let isSubmitted = false;
let working;

function submit(part, choices) {
  changed.add(part);
  Object.assign(chosen, choices);
  isSubmitted = true;
  work();
}

/** One request at a time: what the visitor does meanwhile is gathered into the next. */
function work(first) {
  working ??= (async () => {
    surface.busy = true;
    await first;
    for (let move; (move = surface.pendingMove(shown.view.place.width)) || isSubmitted; ) {
      try {
        await (move ? applyMove(move) : applyForm());
        tellRefusal();
        // Changes that failed while the service was away are still to be made.
        isSubmitted = changed.size > 0;
        if (!isSubmitted) showForm();
      } catch (error) {
        tellRefusal(error, retry);
      }
      // A refused text stays in its field to be mended, but the lists say what is drawn.
      if (!changed.size) showContent();
    }
    surface.busy = false;
    working = null;
  })();
}

async function applyMove(move) {
  try {
    await draw(await moved(shown, move));
  } finally {
    surface.settle(move);
  }
}

async function applyForm() {
  const parts = new Set(changed);
  isSubmitted = false;
  changed.clear();
  const next = await revised(shown, parts, { ...chosen }).catch((error) => {
    if (error.mayPass) for (const part of parts) changed.add(part);
    throw error;
  });
  const isLost = (name) => name in shown.settings && !(name in next.settings);
  const lost = Object.keys(state.forwarded).filter(isLost).join(", ");
  if (lost) tellLoss(new Error(`${lost} no longer applies: it was for other layers.`));
  await draw(next);
}

function urlOf({ view, source: { collections, styles }, slice, settings, frame }, f) {
  return address(view.url, { collections, styles, ...slice, ...settings, ...frame, f });
}

async function draw(map) {
  const format = fields.format.value;
  const picture = new Image();
  picture.src = urlOf(map, NOT_IN_BROWSERS.includes(format) ? "png" : format);
  await showPicture(map, picture);
  byId("address").textContent = byId("open").href = urlOf(map, format);
  const path = ROOT + map.view.path + new URL(urlOf(map, "html")).search;
  keep({ format: format === "png" ? null : format }, path);
}

/** If it fails, the frame is empty: the last picture would pass for this map. */
async function showPicture(map, picture) {
  const isGood = await picture.decode().then(() => true, () => false);
  shown = map;
  if (isGood) {
    if (picture !== surface.picture) surface.show(picture);
    forgetFailedSave();
    return tellFailure();
  }
  surface.showNothing(map.view.place);
  failureOf(picture.src).then((error) => shown === map && tellFailure(error, retry));
}

function showForm() {
  for (const [name, value] of Object.entries(shown.view.fields)) fill(fields[name], value);
  fields.crs.placeholder = shown.view.crs ?? "";
  showMethod();
}

function showMethod() {
  const isCustom = Boolean(fields.method.value);
  [fields.registered.hidden, fields.custom.hidden] = [isCustom, !isCustom];
}

function showContent() {
  const { view, source, slice, settings } = shown;
  const heading = document.querySelector("h1");
  document.title = document.title.replace(heading.textContent, () => view.title);
  heading.textContent = view.title;
  document.querySelector(".credits").textContent = view.attribution;
  showLayers(view.layers);
  showPickers(view.pickers, slice);
  for (const crumb of document.querySelectorAll(".crumbs a")) {
    const isFor = ({ page }) => new URL(page).pathname === crumb.pathname;
    crumb.href = view.layers.find(isFor)?.page ?? crumb.href;
  }
  const { collections, styles } = source;
  const carried = ["bgcolor", "transparent", ...Object.keys(state.forwarded)];
  const more = Object.fromEntries(carried.map((name) => [name, settings[name]]));
  const parameters = { collections, styles, ...slice, ...more, f: "html" };
  byId("tiles").href = address(below(view.url, "/tiles"), parameters);
}

function chooseMethod() {
  showMethod();
  const centre = shown.view.place.center?.split(",") ?? [];
  [fields.lon, fields.lat].forEach((field, axis) => {
    // Left blank at zero, where a cone needs the API's own default.
    field.value ||= Math.round(centre[axis]) || "";
  });
}

form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("input", ({ target }) => {
  if (target === fields.turn) fields.orientation.value = target.value;
  if (target === fields.orientation) fields.turn.value = target.value;
});
form.addEventListener("change", ({ target }) => {
  if (target === fields.method) chooseMethod();
  if (target === fields.bgcolor) fields.transparent.checked = false;
  const part = target.closest("[data-part]")?.dataset.part;
  const values = Object.fromEntries(new FormData(form));
  if (part) submit(part, { ...values, transparent: fields.transparent.checked });
});
byId("zoom-in").addEventListener("click", () => surface.zoom(2));
byId("zoom-out").addEventListener("click", () => surface.zoom(0.5));
byId("whole").addEventListener("click", () => submit("whole"));
byId("save").addEventListener("click", async ({ target }) => {
  await working;
  const format = fields.format.value;
  const name = shown.view.layers.map(({ id }) => id).join("-").slice(0, 100);
  const advice = "Try again later, or with a smaller size or fewer layers.";
  save(target, urlOf(shown, format), advice, `${name}.${EXTENSIONS[format] ?? format}`);
});

showForm();
showContent();
work(showPicture(shown, surface.picture));
if ([...fields.format.options].some(({ value }) => value === kept.format)) {
  fields.format.value = kept.format;
  submit("format");
}
