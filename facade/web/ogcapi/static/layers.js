// The list of a map's layers, with the search for one to add.

import { element, fromTemplate } from "./elements.js";
import { notice } from "./notices.js";
import { address, ask, state } from "./service.js";
import { inWords } from "./slices.js";

const MOST_FOUND = 20;
const TYPING_PAUSE_MS = 150;
const list = document.getElementById("layers");
const layerIn = new WeakMap();
/** From the bottom up, as the API has them. The page lists them from the top. */
const rows = () => [...list.children].reverse();

/** The layers as they are listed, each with its `style`: blank for the default. */
export function listedLayers() {
  return rows().map((row) => {
    const [layer, { value }] = [layerIn.get(row), row.querySelector("select")];
    return { ...layer, style: value === layer.defaultStyle ? "" : value };
  });
}

/** Gives a function that shows the layers of a map. */
export function connectLayers(onChange) {
  function changed() {
    markEnds();
    onChange();
  }
  list.addEventListener("change", changed);
  list.addEventListener("click", ({ target }) => {
    if (!target.dataset.do || target.getAttribute("aria-disabled") === "true") return;
    const row = target.closest("li");
    const [above, below] = [row.previousElementSibling, row.nextElementSibling];
    // The neighbour is moved, so that the button keeps the focus.
    if (target.dataset.do === "up") row.after(above);
    else if (target.dataset.do === "down") row.before(below);
    else {
      row.remove();
      (below ?? above).querySelector("[data-do=remove]").focus();
    }
    changed();
  });
  connectSearch((collection) => {
    list.prepend(createRow(collection));
    changed();
  });

  return (layers) => {
    // Rows that stay are left alone, as the visitor may be using one.
    const ids = (each) => each.map(({ id }) => id).join();
    const isSame = ids(layers) === ids(listedLayers());
    if (!isSame) list.replaceChildren(...layers.map(createRow).reverse());
    rows().forEach((row, index) => describe(row, layers[index]));
    markEnds();
  };
}

function createRow(layer) {
  const { title, styles, defaultStyle } = layer;
  const row = fromTemplate("layer");
  const [link, up, down, remove, style] = row.querySelectorAll("a, button, select");
  link.textContent = title;
  up.title = up.ariaLabel = `Move ${title} up`;
  down.title = down.ariaLabel = `Move ${title} down`;
  remove.title = remove.ariaLabel = `Remove ${title}`;
  style.append(...styles.map((each) => new Option(each.title, each.id)));
  Object.assign(style, { ariaLabel: `Style of ${title}`, value: defaultStyle });
  style.hidden = styles.length < 2;
  layerIn.set(row, layer);
  return row;
}

function describe(row, layer) {
  const [link, style, values, warning] = row.querySelectorAll("a, select, p");
  layerIn.set(row, layer);
  link.href = layer.page;
  style.value = layer.style;
  values.textContent = layer.values
    .map(([name, kind, value]) => `${name}: ${inWords(kind, value) || "its server's default"}`)
    .join("\n");
  warning.textContent = layer.warning;
}

function markEnds() {
  for (const row of list.children) {
    const [isTop, isBottom] = [!row.previousElementSibling, !row.nextElementSibling];
    const barred = { up: isTop, down: isBottom, remove: isTop && isBottom };
    for (const button of row.querySelectorAll("button")) {
      button.setAttribute("aria-disabled", barred[button.dataset.do]);
    }
  }
}

function connectSearch(add) {
  const [field, found] = ["search", "found"].map((id) => document.getElementById(id));
  const [results, count] = found.children;
  const tell = notice();
  let latest, timer;

  /** Gives the collections, unless the search has been closed or overtaken. */
  async function search() {
    clearTimeout(timer);
    const asked = (latest = ask(address(state.search, { q: field.value, limit: MOST_FOUND })));
    try {
      const { collections, numberMatched } = await asked;
      if (asked !== latest) return;
      const more = numberMatched - collections.length;
      results.replaceChildren(...collections.map(offer));
      count.textContent = more ? `${more.toLocaleString("en")} more: type to find them.` : "";
      if (!numberMatched) count.textContent = "No layer matches.";
      found.hidden = false;
      tell();
      return collections;
    } catch (error) {
      if (asked === latest) tell(error, search);
    }
  }
  function offer(collection) {
    const id = element("code", {}, collection.id);
    const button = element("button", { type: "button" }, `${collection.title} `, id);
    button.addEventListener("click", () => take(collection));
    return element("li", {}, button);
  }
  function take(collection) {
    close();
    add(collection);
    if (document.activeElement !== field) list.querySelector("[data-do=down]").focus();
  }
  function close() {
    clearTimeout(timer);
    [latest, field.value, found.hidden] = [null, "", true];
    tell();
  }

  const open = () => found.hidden && search();
  for (const type of ["focus", "click"]) field.addEventListener(type, open);
  field.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(search, TYPING_PAUSE_MS);
  });
  field.addEventListener("keydown", async ({ key }) => {
    const text = field.value.trim().toLowerCase();
    if (key !== "Enter" || !text) return;
    const collections = (await search()) ?? [];
    const isNamed = ({ id, title }) => [id, title].some((name) => name.toLowerCase() === text);
    const named = collections.find(isNamed);
    if (named || collections.length === 1) take(named ?? collections[0]);
  });
  const adding = document.getElementById("adding");
  adding.addEventListener("keydown", ({ key }) => key === "Escape" && close());
  // Not as the focus leaves, which would move the controls from under the pointer.
  addEventListener("click", (event) => event.composedPath().includes(adding) || close());
}
