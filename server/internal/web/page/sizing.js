// The form that asks what capacity or buffer a link needs.

import { readState, writeState } from "./address.js";
import { call, explain } from "./api.js";
import { card, html, table, warning } from "./dom.js";
import { deviceText, isOfFasterPort, saysHowToSettle, sourceText } from "./evidence.js";
import { bufferText, delayShare, objectiveText } from "./report.js";
import { parseRatio, parseTime, rate, seconds, size } from "./units.js";

/**
 * The answer, and a sentence on how far it can be trusted. A size rounds up, so that the printed
 * one is enough, and a floor rounds down.
 * @param {Size} found @param {string} resource @param {import("./units.js").Format} format
 */
function headline(found, resource, format) {
  if (Number(found.recommended) === Infinity) return [`No ${resource} would do`, ""];
  const [best, floor] = [format(found.recommended, 1), format(found.floor, -1)];
  const atLeast = Number(found.floor) ? `The need is at least ${floor}.` : "";
  const enough = `${found.proven == null ? "No size" : format(found.proven, 1)} is proven to be enough.`;
  return {
    BASIS_FLOOR: [`Needed ${resource}: ${atLeast ? "" : "unknown, "}at least ${floor}`, `This is only a floor: the need may be far more. ${enough}`],
    BASIS_ESTIMATED: [`Estimated ${resource}: ${best}`, `It is estimated from ${sourceText(found.estimate_source)}, and may be too small. ${atLeast} ${enough}`],
    BASIS_PROVEN: [`Proven ${resource}: ${best}`, `It is proven to be enough for this traffic, and less may do. ${atLeast}`],
  }[found.basis] ?? [`Recommended ${resource}: ${best}`, ""];
}

/** True for the notes that belong right under the answer. @param {Note} note */
const qualifiesAnswer = (note) => saysHowToSettle(note) || note.kind === "NOTE_KIND_ASSUMED_INGRESS";

/** @param {Size} found @param {string} resource */
function answer(found, resource) {
  const { settings } = found;
  const [format, kept] = resource === "buffer"
    ? [size, `the capacity of ${rate(settings.capacity_bits_per_second)}`]
    : [rate, settings.buffer_unknown ? "the present buffer" : `the buffer of ${bufferText(settings)}`];
  const enough = (/** @type {Numeric} */ value) => (Number(value) === Infinity ? "none would do" : format(value, 1));
  const rows = [["Observed traffic, replayed", enough(found.observed)]];
  if (found.correlated != null) rows.push(["Correlated model", enough(found.correlated)]);
  if (found.independent != null) rows.push([`Independent model${found.independence_holds ? "" : " (do not rely on it here)"}`, enough(found.independent)]);
  const [title, trust] = headline(found, resource, format);
  return [
    html("p", { class: "answer" }, title),
    html("p", {}, trust),
    ...found.notes.filter(qualifiesAnswer).map((note) => warning(note.text)),
    html("p", {}, found.device ? `The device counted ${deviceText(found.device)}${isOfFasterPort(found) ? ", on a port that is faster than this capacity" : ""}.` : ""),
    html("p", { class: "muted" }, `For ${objectiveText(settings.objective)} in each of the last ${found.periods} periods, with ${kept}. It leaves no room for growth.`),
    // Where the slots are not the answer, their sizes would pass for the need.
    trust ? "" : table(["By", `Least ${resource}`], rows),
    ...found.notes.filter((note) => !qualifiesAnswer(note)).map((note) => warning(note.text)),
  ];
}

/**
 * Returns the objective, or what is wrong with it.
 * @param {{loss: string, traffic: string, delay: string}} question @param {number} quantile @returns {Objective | string}
 */
function readObjective({ loss, traffic, delay }, quantile) {
  const share = parseRatio(loss);
  if (!loss && !traffic && !delay) return "Give a largest loss, a largest delay, or both.";
  if (loss && !(share > 0 && share <= 1)) return `“${loss}” is not a loss above 0 and up to 100%; write 0.1% or 1e-3.`;
  const bad = [traffic, delay].find((text) => text && !(parseTime(text) >= 1e-9 && parseTime(text) < 1e9));
  if (bad) return `“${bad}” is not a delay above 0 with a unit; write 5ms.`;
  const duration = (/** @type {string} */ text) => (text ? `${parseTime(text).toFixed(9)}s` : undefined);
  return { max_loss_ratio: share, max_traffic_delay: duration(traffic), max_delay: duration(delay), delay_quantile: traffic || delay ? quantile : 0 };
}

/** The form starts from the URL's question, which it asks at once, or else the link's objective. @param {Link} link @param {AbortSignal} signal */
export function sizingCard(link, signal) {
  const state = readState();
  const own = link.settings.objective;
  const share = delayShare(own);
  const find = html("select", { name: "find" }, html("option", {}, "capacity"), html("option", {}, "buffer"));
  const loss = html("input", { name: "loss", placeholder: "no limit" });
  const traffic = html("input", { name: "traffic", placeholder: "no limit" });
  const delay = html("input", { name: "delay", placeholder: "no limit" });
  const form = html("form", {},
    html("label", {}, "Find the least", find), html("label", {}, "Largest loss", loss),
    html("label", {}, `Delay for ${share} of the traffic, as 5ms`, traffic), html("label", {}, `Delay for ${share} of the time`, delay),
    html("button", {}, "Find"));
  const result = html("div", { role: "status" });

  let asking = new AbortController();
  async function ask() {
    asking.abort();
    asking = new AbortController();
    const wanted = AbortSignal.any([signal, asking.signal]);
    const question = { find: find.value, loss: loss.value.trim(), traffic: traffic.value.trim(), delay: delay.value.trim() };
    writeState(question);
    const objective = readObjective(question, own?.delay_quantile ?? 0);
    if (typeof objective === "string") return result.replaceChildren(warning(objective));
    result.replaceChildren(html("p", { class: "muted" }, "Searching…"));
    try {
      const found = await call("SizeLink", { name: link.name, find: `RESOURCE_${question.find.toUpperCase()}`, objective }, wanted);
      result.replaceChildren(...answer(found.size, question.find));
    } catch (error) {
      if (!wanted.aborted) result.replaceChildren(warning(explain(error)));
    }
  }
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    ask();
  });

  if (state.has("find")) {
    find.value = state.get("find") === "buffer" ? "buffer" : "capacity";
    loss.value = state.get("loss") ?? "";
    traffic.value = state.get("traffic") ?? "";
    delay.value = state.get("delay") ?? "";
    ask();
  } else {
    const tidy = (/** @type {number} */ x) => Number(x.toPrecision(12));
    const written = (/** @type {number} */ wait) => (wait ? `${tidy(1000 * wait)}ms` : "");
    const most = own ? own.max_loss_ratio : 0.001;
    if (most) loss.value = `${tidy(100 * most)}%`;
    traffic.value = written(seconds(own?.max_traffic_delay ?? "0s"));
    delay.value = written(seconds(own?.max_delay ?? "0s"));
  }
  return card("What capacity or buffer do I need?", form, result);
}
