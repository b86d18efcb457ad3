// Making and filling elements. Any text stays text.

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function fromTemplate(id) {
  return document.getElementById(id).content.firstElementChild.cloneNode(true);
}

/** Map libraries take an attribution as HTML. */
export function asHtml(text) {
  return element("span", { textContent: text }).innerHTML;
}

let beingTyped;
addEventListener("input", ({ target }) => (beingTyped = target), true);
for (const end of ["change", "focusout"]) addEventListener(end, () => (beingTyped = null), true);

/** Sets a field, unless the visitor is typing in it. An answer may come at any moment. */
export function fill(field, value) {
  if (field.type === "checkbox") field.checked = value;
  else if (field !== beingTyped && field.value !== String(value ?? "")) {
    field.value = value ?? "";
    // Or what they are about to type would be appended to it.
    if (field === document.activeElement) field.select?.();
  }
}
