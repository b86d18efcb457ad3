// The controls that choose a value of each dimension.

import { address, ask, tell } from "./service.js";

/** Calls `onChange` with the query parameters for all that has been chosen. */
export function connectPickers(pickers, onChange) {
  const chosen = new Map();
  document.querySelectorAll(".picker").forEach((element, index) => {
    const picker = pickers[index];
    (picker.lookup ? connectPeriod : connectList)(element, picker, (value) => {
      chosen.set(picker, value);
      onChange(parametersOf(chosen));
    });
  });
}

function parametersOf(chosen) {
  const terms = [];
  let datetime;
  for (const [{ name, kind }, value] of chosen) {
    if (name === "time" && kind === "time") datetime = value;
    else terms.push(kind === "number" ? `${name}(${value})` : `${name}("${value}")`);
  }
  return { datetime, subset: terms.join(",") };
}

/** Gives a function that points the two buttons at their values. */
function connectSteps(element, choose) {
  return (neighbours) => {
    for (const button of element.querySelectorAll("[data-step]")) {
      const value = neighbours[button.dataset.step];
      // Not `disabled`, which would drop the keyboard's focus at the last step.
      button.setAttribute("aria-disabled", !value);
      button.onclick = () => value && choose(value);
    }
  };
}

function connectList(element, picker, report) {
  const select = element.querySelector("select");
  const aim = connectSteps(element, choose);
  const beside = (offset) => select.options[select.selectedIndex + offset]?.value;
  const show = () => aim({ previous: beside(-1), next: beside(1) });

  function choose(value) {
    select.value = value;
    show();
    report(value);
  }
  select.addEventListener("change", () => choose(select.value));
  show();
}

/** There may be millions of values, so the service finds each one and its neighbours. */
function connectPeriod(element, picker, report) {
  const [field, slider] = element.querySelectorAll("input");
  const aim = connectSteps(element, (value) => choose({ value }));
  let latest;

  function show(position) {
    field.value = position.value;
    slider.setAttribute("aria-valuetext", position.value);
    // A slider that is snapped back could never be moved on by the arrow keys.
    if (document.activeElement !== slider) slider.value = position.share ?? 0;
    aim(position);
  }
  async function choose(question) {
    latest = question;
    try {
      const position = await ask(address(picker.lookup, question));
      if (latest !== question) return;
      show(position);
      report(position.value);
    } catch (error) {
      if (latest === question) tell(error.message);
    }
  }
  field.addEventListener("change", () => choose({ value: field.value.trim() }));
  slider.addEventListener("change", () => choose({ share: slider.value }));
  show(picker);
}
