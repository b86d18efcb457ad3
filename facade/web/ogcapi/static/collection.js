// A collection's page: the map, the legend and the snippets follow what is chosen.

import { connectPickers } from "./pickers.js";
import { createPreview } from "./preview.js";
import { address, ask, below, state, tell } from "./service.js";
import { snippets } from "./snippets.js";

const style = document.getElementById("style");
const legend = document.getElementById("legend");
const legendPicture = legend.querySelector("img");
const showTiles = state.tileset && createPreview(state);
let slice = {};

function update() {
  const { url, legend: legendUrl } = state.styles[style.value];
  tell();
  showTiles?.(url, slice);
  if (legendUrl) legendPicture.src = legendUrl;
  else legend.hidden = true;
  document.getElementById("explore").href = address(below(url, "/map"), { ...slice, f: "html" });

  const byClient = snippets(state, url, slice);
  for (const section of document.querySelectorAll("[data-client]")) {
    const [hint, lines] = byClient[section.dataset.client] ?? [];
    section.hidden = !lines;
    section.querySelector(".quiet").textContent = hint;
    section.querySelector("code").textContent = lines;
  }
}

legendPicture.addEventListener("load", () => (legend.hidden = !state.styles[style.value].legend));
legendPicture.addEventListener("error", () => (legend.hidden = true));
style.addEventListener("change", update);
style.form.addEventListener("submit", (event) => event.preventDefault());
connectPickers(state.pickers, (parameters) => {
  slice = parameters;
  update();
});
update();

// Only the TileJSON knows what the layers inside a vector tile are called.
if (state.vectorGrid === "WebMercatorQuad") {
  try {
    const tileset = below(state.url, "/tiles/WebMercatorQuad");
    const tileJson = await ask(address(tileset, { f: "tilejson" }));
    state.vectorLayers = tileJson.vector_layers.map((layer) => layer.id);
    update();
  } catch (error) {
    tell(error.message);
  }
}
