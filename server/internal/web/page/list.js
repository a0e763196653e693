// The list of links, worst first.

import { addressOf, readState, writeState } from "./address.js";
import { call } from "./api.js";
import { captioned, html, table, update } from "./dom.js";
import { deviceOf, ground } from "./evidence.js";
import { poll } from "./live.js";
import { badge, bracketCell, condition, conditions, labelText, lossBracket, lossCell, present } from "./report.js";
import { load, seconds, span } from "./units.js";

const shownLinks = 200;
const turnMilliseconds = 2000;
const headings = ["Link", "Verdict", "Load", "Loss", "Bounds on loss", "Data age"];

/** @param {PeriodReport} [report] */
const mostLoss = (report) => Number((report && lossBracket(report))?.upper ?? 0);

/** @param {PeriodReport} [report] */
const measuredLoss = (report) => (report && deviceOf(report))?.loss_ratio ?? report?.observed.loss_ratio ?? 0;

/** @param {Link} a @param {Link} b */
function worstFirst(a, b) {
  const [p, q] = [present(a), present(b)];
  return conditions.indexOf(condition(a)) - conditions.indexOf(condition(b))
    || measuredLoss(q) - measuredLoss(p)
    || mostLoss(q) - mostLoss(p)
    || Number(q?.load ?? 0) - Number(p?.load ?? 0);
}

/** @param {Link} link */
function row(link) {
  const report = present(link);
  const notes = report?.notes.length;
  return [
    captioned(html("a", { href: addressOf(link.name) }, link.name), labelText(link)),
    captioned(badge(condition(link)), [report && ground(report), notes && `${notes}\u00a0${notes === 1 ? "note" : "notes"}`].filter(Boolean).join("; ")),
    report ? load(report.load) : "–",
    report ? lossCell(report) : "–",
    report ? bracketCell(report) : "–",
    span(seconds(link.status.data_age)),
  ];
}

/** Every link, as last read. A fleet is too large to read at once, so each turn goes on from the last. */
class Listing {
  /** @type {Map<string, Link>} */
  links = new Map();
  /** Whether every link has been read once. */
  whole = false;
  /** The names that the pass under way has not met. @type {Set<string>} */
  #unseen = new Set();
  #token = "";

  /** Reads to the end of the list, or for turnMilliseconds. @param {AbortSignal} signal */
  async read(signal) {
    const start = performance.now();
    if (!this.#token) this.#unseen = new Set(this.links.keys());
    do {
      const page = await call("ListLinks", { page_size: 1000, page_token: this.#token }, signal);
      for (const link of page.links) {
        this.links.set(link.name, link);
        this.#unseen.delete(link.name);
      }
      this.#token = page.next_page_token;
    } while (this.#token && performance.now() - start < turnMilliseconds);
    if (this.#token) return;
    for (const name of this.#unseen) this.links.delete(name);
    this.whole = true;
  }
}

/** @param {HTMLElement} main @param {AbortSignal} signal */
export function showList(main, signal) {
  const search = html("input", { type: "search", placeholder: "Search names, labels and verdicts", "aria-label": "Search links", value: readState().get("q") ?? "" });
  const results = html("div", { class: "card links" }, "Loading…");
  const count = html("p", { class: "muted", role: "status" });
  main.replaceChildren(html("h1", { tabindex: -1 }, "Links"), search, results, count);

  const listing = new Listing();
  /** @type {Link[] | undefined} */
  let links;
  function draw() {
    if (!links) return;
    const words = search.value.toLowerCase().split(/\s+/);
    const found = links.filter((link) => {
      const text = `${link.name} ${labelText(link)} ${condition(link)}`.toLowerCase();
      return words.every((word) => text.includes(word));
    });
    const shown = found.slice(0, shownLinks);
    const focused = results.querySelector("a:focus")?.textContent;
    const none = links.length ? `No link ${listing.whole ? "" : "read so far "}matches the search.` : "There are no links yet. Add one with qbound send or qbound collect.";
    update(results, shown.length ? table(headings, shown.map(row)) : html("p", {}, none));
    const total = listing.whole ? links.length : `the ${links.length} read so far`;
    update(count, new Text(`Showing ${shown.length} of ${total}, worst first. Figures are for each link’s latest period, and are no forecast.`));
    if (focused) [...results.querySelectorAll("a")].find((a) => a.textContent === focused)?.focus({ preventScroll: true });
  }

  search.addEventListener("input", () => {
    writeState({ q: search.value });
    draw();
  });
  poll(signal, async (signal) => {
    await listing.read(signal);
    links = [...listing.links.values()].sort(worstFirst);
    draw();
  });
}
