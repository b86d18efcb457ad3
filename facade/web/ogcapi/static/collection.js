// A collection's page: the map, the legend, the links and the snippets follow what is chosen.

import { keep, kept } from "./kept.js";
import { notice } from "./notices.js";
import { connectPickers } from "./pickers.js";
import { createPreview } from "./preview.js";
import { address, ask, below, state } from "./service.js";
import { narrowed } from "./slices.js";
import { snippets } from "./snippets.js";

const style = document.getElementById("style");
const legend = document.getElementById("legend");
const legendPicture = legend.querySelector("img");
const preview = state.tileset && createPreview(state, pointLinks);
const [tellLoss, tellFailure] = [notice(), notice()];
const dimensions = state.pickers.map(({ name }) => name.toLowerCase());
let slice = narrowed(kept, (name) => dimensions.includes(name));

function update() {
  const { url, legend: legendUrl } = state.styles[style.value];
  preview?.show(url, slice);
  if (legendUrl) legendPicture.src = legendUrl;
  else legend.hidden = true;
  pointLinks();
  showSnippets();
}

function choose() {
  tellLoss();
  keep({ style: state.styles[style.value].url === state.url ? null : style.value, ...slice });
  update();
}

function pointLinks() {
  const { url } = state.styles[style.value];
  for (const [id, target, more] of [
    ["explore", below(url, "/map"), preview?.area()],
    ["tilesets-map", below(url, "/map/tiles")],
    ["tilesets-vector", below(state.url, "/tiles")],
  ]) {
    const link = document.getElementById(id);
    if (link) link.href = address(target, { ...slice, ...more, f: "html" });
  }
}

function showSnippets() {
  const byClient = snippets(state, style.value, slice);
  for (const section of document.querySelectorAll("[data-client]")) {
    const [hint, lines] = byClient[section.dataset.client] ?? [];
    section.hidden = !lines;
    section.querySelector(".quiet").textContent = hint;
    section.querySelector("code").textContent = lines;
  }
}

/** Only the TileJSON knows what the layers inside a vector tile are called. */
async function nameVectorLayers() {
  try {
    const tileset = below(state.url, "/tiles/WebMercatorQuad");
    const tileJson = await ask(address(tileset, { f: "tilejson" }));
    state.vectorLayers = tileJson.vector_layers.map((layer) => layer.id);
    showSnippets();
    tellFailure();
  } catch (error) {
    tellFailure(error, nameVectorLayers);
  }
}

if (Object.hasOwn(state.styles, kept.style ?? "")) style.value = kept.style;
else if (kept.style && kept.style !== "default") {
  tellLoss(new Error(`There is no style ${kept.style}, so the default one is shown.`));
}
legendPicture.addEventListener("load", () => (legend.hidden = !state.styles[style.value].legend));
legendPicture.addEventListener("error", () => (legend.hidden = true));
style.addEventListener("change", choose);
style.form.addEventListener("submit", (event) => event.preventDefault());
const showPickers = connectPickers((chosen) => {
  slice = chosen;
  choose();
});
showPickers(state.pickers, slice);
update();
if (state.vectorGrid === "WebMercatorQuad") nameVectorLayers();
