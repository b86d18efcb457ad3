// The visitor's choices that the page's URL has no parameter for. They are kept in its fragment,
// so that they outlast a reload and a visit elsewhere, and can be shared.

import { queryOf } from "./service.js";

export const kept = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** Puts choices into the address, and takes out those without a value. `path` has its query. */
export function keep(choices, path = location.pathname + location.search) {
  const fragment = queryOf(Object.assign(kept, choices));
  history.replaceState(null, "", location.origin + path + (fragment && `#${fragment}`));
}

// A link that differs only in its fragment loads no page.
addEventListener("hashchange", () => location.reload());
