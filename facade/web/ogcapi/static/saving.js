// Saving a file, without leaving the page if that fails.

import { element } from "./elements.js";
import { notice } from "./notices.js";
import { request } from "./service.js";

const MOST_BYTES_HELD = 32 * 2 ** 20;
const HOLD_MS = 60000;
const tell = notice();

/** For when another file is on offer. */
export const forgetFailedSave = () => tell();

/** `control` shows that it is under way. Without a `name`, the service's own is used. */
export async function save(control, url, advice, name) {
  if (control.getAttribute("aria-busy") === "true") return;
  const label = control.textContent;
  control.setAttribute("aria-busy", true);
  control.textContent = "Preparing\u2026";
  tell();
  try {
    // The service makes the whole file before it answers, so the headers tell of any failure.
    const response = await request(url);
    name ??= response.headers.get("Content-Disposition")?.match(/filename="(.*)"/)?.[1] ?? "";
    element("a", { href: await addressOf(response), download: name }).click();
  } catch (error) {
    tell(new Error(`The download failed. ${error.message.replace(/\.?$/, ".")} ${advice}`));
  }
  control.setAttribute("aria-busy", false);
  control.textContent = label;
}

/** A large file is left to the browser, which asks for it again and writes it straight to disk. */
async function addressOf(response) {
  if (!(Number(response.headers.get("Content-Length") ?? NaN) <= MOST_BYTES_HELD)) {
    await response.body.cancel();
    return response.url;
  }
  const blob = await response.blob().catch(() => {
    throw new Error("The connection was lost.");
  });
  const held = URL.createObjectURL(blob);
  setTimeout(() => URL.revokeObjectURL(held), HOLD_MS);
  return held;
}
