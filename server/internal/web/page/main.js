// Shows the view that the URL names.

import { readState } from "./address.js";
import { showLink } from "./link.js";
import { showList } from "./list.js";

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
let view = new AbortController();

function route() {
  view.abort();
  view = new AbortController();
  const name = readState().get("link");
  document.title = name ? `${name} · qbound` : "qbound";
  if (name) showLink(main, name, view.signal);
  else showList(main, view.signal);
}

addEventListener("hashchange", () => {
  route();
  main.querySelector("h1")?.focus();
});
route();
