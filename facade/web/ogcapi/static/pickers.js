// The controls that choose a value of each dimension.

import { fill, fromTemplate } from "./elements.js";
import { notice } from "./notices.js";
import { address, ask } from "./service.js";
import { endsOf, inWords, valuesOf, withValue } from "./slices.js";

/** Gives a function that shows pickers at a slice. `onChange` gets each slice that is chosen. */
export function connectPickers(onChange) {
  const box = document.getElementById("pickers");
  let controls = new Map();
  let slice;

  return (pickers, shown) => {
    slice = shown;
    // Those that stay are left alone, as the visitor may be using one.
    const make = (picker) =>
      controls.get(picker.lookup) ??
      createPicker(picker, (value) => onChange((slice = withValue(slice, picker, value))));
    const before = [...controls.values()];
    controls = new Map(pickers.map((picker) => [picker.lookup, make(picker)]));
    const elements = [...controls.values()].map(({ element }) => element);
    if (elements.length !== box.childElementCount || !elements.every((each) => each.parentNode)) {
      box.replaceChildren(...elements);
      for (const { element, tell } of before) if (!element.parentNode) tell();
    }
    const values = valuesOf(slice);
    for (const { name, lookup } of pickers) {
      controls.get(lookup).restore(values.get(name.toLowerCase()) ?? "");
    }
  };
}

/** There may be millions of values, so the service finds each one and its neighbours. */
function createPicker(picker, report) {
  const { name, kind, units, choices } = picker;
  const element = fromTemplate("picker");
  const [label, list, typed, slider, caption] = element.querySelectorAll("label, select, input, p");
  const steps = element.querySelectorAll("[data-step]");
  const field = choices ? list : typed;
  for (const unused of choices ? [typed, slider] : [list]) unused.remove();
  label.textContent = name[0].toUpperCase() + name.slice(1) + (units ? ` (${units})` : "");
  label.htmlFor = field.id = `picker-${encodeURIComponent(name)}`;
  slider.setAttribute("aria-label", `${name}, from first to last`);
  list.append(...(choices ?? []).map(([value, text]) => new Option(text, value)));

  const usual = picker.default.value;
  const isListed = (value) => choices?.some(([each]) => each === value);
  if (!isListed(usual)) list.prepend(new Option(usual ? inWords(kind, usual) : "Default", ""));
  const [unlisted, tell] = [new Option(), notice()];
  let chosen, position;
  let queue = Promise.resolve();
  let waiting = 0;

  /** Each step starts from where the one before has led, however quickly they are clicked. */
  function inTurn(task) {
    waiting += 1;
    const done = (error) => {
      waiting -= 1;
      tell(error, () => inTurn(task));
    };
    queue = queue.then(task).then(() => done(), done);
  }

  function show(value) {
    const text = value || usual;
    const isInterval = endsOf(kind, text).length > 1;
    unlisted.remove();
    if (value && !isListed(value)) {
      list.prepend(Object.assign(unlisted, { value, text: inWords(kind, value) }));
    }
    if (choices) fill(list, isListed(text) ? text : value);
    else fill(typed, isInterval ? inWords(kind, text).replace(" to ", "/") : text);
    // An interval may be too long for the field.
    caption.hidden = !isInterval;
    const start = value ? "From" : "By default from";
    caption.textContent = `${start} ${inWords(kind, text).replace(" to ", "\nto ")}`;
    slider.setAttribute("aria-valuetext", text);
  }

  function choose(value) {
    show((chosen = value));
    report(value);
  }

  async function locate(question) {
    const isDefault = question.value === "";
    position = isDefault ? picker.default : await ask(address(picker.lookup, question));
    // Not `disabled`, which would drop the keyboard's focus at the last step.
    for (const step of steps) step.setAttribute("aria-disabled", !position[step.dataset.step]);
    // A slider that is snapped back could never be moved on by the arrow keys.
    if (document.activeElement !== slider) slider.value = position.share;
    return isDefault ? "" : position.value;
  }

  function goTo(value) {
    choose(value);
    return locate({ value });
  }

  const onChange = (control, task) =>
    control.addEventListener("change", () => {
      const { value } = control;
      inTurn(() => task(value));
    });
  onChange(list, goTo);
  onChange(typed, async (text) => choose(await locate({ value: text.trim() })));
  onChange(slider, async (share) => choose(await locate({ share })));
  for (const step of steps) {
    const way = step.dataset.step;
    step.setAttribute("aria-label", `${way === "next" ? "Next" : "Previous"} ${name}`);
    step.addEventListener("click", () => inTurn(() => position[way] && goTo(position[way])));
  }

  function restore(value) {
    if (waiting || value === chosen) return;
    show((chosen = value));
    position = picker.default;
    inTurn(async () => show(await locate({ value })));
  }
  return { element, restore, tell };
}
