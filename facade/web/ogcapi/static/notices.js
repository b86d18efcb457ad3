// Telling the visitor what has failed, for as long as that is so.

import { element } from "./elements.js";

const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [2000, 20000];
const box = document.getElementById("message");

/**
 * Gives a function that shows one error, or without one takes it away. Each part of a page has its
 * own. If the error may pass, `retry` is offered as a button, and is also called after a pause.
 * Any other error can be closed.
 */
export function notice() {
  const [text, button] = [element("span"), element("button", { type: "button" }, "Try again")];
  const close = element("button", { type: "button", className: "close", ariaLabel: "Close" });
  const line = element("p", {}, text, close);
  let timer;
  let pause = FIRST_PAUSE_MS;

  function tell(error, retry) {
    clearTimeout(timer);
    if (error?.mayPass && retry) {
      button.onclick = () => retry();
      if (!button.parentNode) close.replaceWith(button);
      // A tab that is out of sight gets no frames, and so leaves the backend alone.
      timer = setTimeout(() => requestAnimationFrame(button.onclick), pause);
      pause = Math.min(2 * pause, LONGEST_PAUSE_MS);
    } else {
      button.replaceWith(close);
      pause = FIRST_PAUSE_MS;
    }
    if (!error) line.remove();
    else if (!line.parentNode) box.append(line);
    // A screen reader would say the same words again.
    if (error && text.textContent !== error.message) text.textContent = error.message;
    box.hidden = !box.childElementCount;
  }
  close.addEventListener("click", () => tell());
  return tell;
}
