// One link's live view.

import { call } from "./api.js";
import { captioned, html, update, warning } from "./dom.js";
import { deviceOf, ground, isReplayed, lossIsOpen, possibleLoss, saysHowToSettle, slotsSuffice, sourceText } from "./evidence.js";
import { clockFrom, historyCards, historyTable } from "./history.js";
import { follow, poll, shownPeriods } from "./live.js";
import { burstCard, distributionCard } from "./queue.js";
import { badge, basis, bufferText, condition, labelText, leading, meanRate, meanWait, objectiveText, present, trafficWait } from "./report.js";
import { sizingCard } from "./sizing.js";
import { bracket, factor, load, rate, ratio, seconds, size, span, time } from "./units.js";

/** @param {string} name @param {Node | string} value @param {string} detail */
const figure = (name, value, detail) => html("div", {}, html("dt", {}, name), html("dd", {}, captioned(value, detail)));

/** The device's loss, the possible loss, or the replay's beside the model's. @param {PeriodReport} report */
function lossFigures(report) {
  const [device, estimate] = [deviceOf(report), report.estimate];
  const [average, possible, replayed] = [leading(report)?.average, possibleLoss(report), ratio(report.observed.loss_ratio)];
  const replay = isReplayed(report) ? `${replayed} in the replay, which spreads traffic evenly` : "";
  const figures = [];
  if (device?.loss_ratio != null) figures.push(figure("Device’s loss", ratio(device.loss_ratio), replay));
  if (slotsSuffice(report) && average) {
    figures.push(figure("Observed loss", replayed, `${bracket(average.loss_ratio, ratio)} in the ${basis(report)}`));
  } else if (possible && lossIsOpen(report)) {
    figures.push(figure("Possible loss", bracket(possible, ratio), figures.length ? "" : replay));
  }
  if (estimate && lossIsOpen(report)) figures.push(figure("Estimated loss", ratio(estimate.loss_ratio), `from ${sourceText(estimate.source)}`));
  return figures;
}

/** @param {PeriodReport} report */
function delayFigures(report) {
  const [device, estimate] = [deviceOf(report), report.estimate];
  const average = leading(report)?.average;
  const figures = [];
  if (device?.peak_queue_bits != null) {
    const replay = isReplayed(report) ? `; ${size(report.observed.max_queue_bits)} in the replay` : "";
    figures.push(figure("Device’s peak queue", size(device.peak_queue_bits), `a delay of ${time(device.peak_wait_seconds ?? 0)}${replay}`));
  }
  // An older report has only the mean over time.
  const wait = trafficWait(report);
  const [name, value, bounds] = wait ? ["traffic delay", wait.traffic, wait.bounds] : ["mean delay", meanWait(report), average?.mean_wait_seconds];
  const add = (/** @type {string} */ title, /** @type {string} */ source) => figures.push(
    figure(title, time(value), wait ? `for ${wait.share} of the traffic, and ${time(wait.time)} for ${wait.share} of the time; ${source}` : source));
  if (estimate) add(`Estimated ${name}`, `from ${sourceText(estimate.source)}`);
  else if (slotsSuffice(report) && bounds) add(`Observed ${name}`, `${bracket(bounds, time)} ${wait ? "for the traffic " : ""}in the ${basis(report)}`);
  else if (isReplayed(report)) add(`${name[0].toUpperCase()}${name.slice(1)}, if even`, "in the replay; bursts can make it longer");
  return figures;
}

/** Only a proven factor is given as room to grow. @param {PeriodReport} report */
function headroomFigures({ headroom, headroom_ceiling: ceiling, estimate, verdict, evidence }) {
  if (headroom == null || evidence === "EVIDENCE_UNSPECIFIED") return []; // an older report's may lack proof
  const proven = Number(headroom);
  const none = verdict === "VERDICT_VIOLATED" ? "none" : "none proven";
  const details = [
    proven > 0 && proven !== 1 && (proven > 1 ? "proven" : `met at ${factor(proven, -1)}`),
    estimate?.headroom != null && `estimated ${factor(estimate.headroom, -1)}`,
    ceiling != null && `at most ${factor(ceiling, 1)}`,
  ];
  return [figure("Headroom", proven > 1 ? factor(proven, -1) : none, details.filter(Boolean).join("; "))];
}

/** Names some slots or periods, or returns "" if there are none. @param {IndexRange[]} ranges @param {string} one @param {string} several */
function rangesText(ranges, one, several) {
  if (!ranges.length) return "";
  const parts = ranges.map(({ first, count }) => (Number(count) > 1 ? `${first} to ${Number(first) + Number(count) - 1}` : first));
  return `${ranges.length > 1 || Number(ranges[0].count) > 1 ? several : one} ${parts.join(", ")}`;
}

/** @param {Lost} lost */
function lostText({ slots, reports }) {
  const parts = [rangesText(slots, "slot", "slots"), rangesText(reports, "the report of period", "the reports of periods")];
  return `Lost to damage in the store: ${parts.filter(Boolean).join(", and ")}.`;
}

/** The link's settings, its latest figures, and what to know before trusting them. @param {Link} link */
function summary(link) {
  const { settings, status } = link;
  const report = present(link);
  const age = span(seconds(status.data_age));
  const facts = [
    `Capacity ${rate(settings.capacity_bits_per_second)}`, `buffer ${bufferText(settings)}`,
    `slot ${time(seconds(settings.slot))}`, `period ${time(seconds(settings.period))}`,
    settings.ingress_bits_per_second && `ingress up to ${rate(settings.ingress_bits_per_second)}`,
    settings.within_slots === "WITHIN_SLOTS_EVEN" && "taken as even inside slots", settings.burst_profile && "with a burst profile",
    labelText(link),
  ];
  const objective = objectiveText((report ?? link).settings.objective);
  const notes = status.latest?.notes ?? [];
  const cautions = [...notes.filter(saysHowToSettle), ...notes.filter((note) => !saysHowToSettle(note))].map((note) => note.text);
  if (report?.missing_slots) cautions.push(`${report.missing_slots} of the latest period’s ${report.slots} slots were not measured.`);
  if (status.lost) cautions.unshift(lostText(status.lost));
  if (status.stale) cautions.unshift(`This link is stale: no data has come for ${age}. The charts show its past, and say nothing about the present.`);
  return [
    html("p", { class: "muted" }, facts.filter(Boolean).join(" · ")),
    html("dl", { class: "card figures" },
      figure("Verdict", badge(condition(link)), [report && ground(report), objective && `objective: ${objective}`].filter(Boolean).join("; ")),
      ...(report ? [
        figure("Load", load(report.load), rate(meanRate(report))), ...lossFigures(report), ...delayFigures(report), ...headroomFigures(report),
      ] : []),
      figure("Data age", age, status.latest ? `period ${status.latest.period}` : "no report yet")),
    ...cautions.map(warning),
  ];
}

/** The room for a chart in one of the grid's cards. @param {HTMLElement} grid */
function chartWidth(grid) {
  const padding = 30;
  return Math.max(240, Math.floor(parseFloat(getComputedStyle(grid).gridTemplateColumns)) - padding || 0);
}

/** Fills body with a link's charts, and keeps them current. @param {HTMLElement} body @param {() => Link} current @param {AbortSignal} signal */
function showHistory(body, current, signal) {
  const charts = html("div", { class: "grid charts" }, html("p", { class: "muted" }, "Waiting for a period to close."));
  const bursts = html("div");
  const periods = html("div", { class: "links" });
  body.replaceChildren(charts, html("div", { class: "grid" }, sizingCard(current(), signal), bursts),
    html("details", { class: "card" }, html("summary", {}, "These periods as a table"), periods));

  /** @type {PeriodReport[]} */
  let reports = [];
  /** @type {import("./history.js").Clock} */
  let clock = String;
  let frame = 0;
  function redraw() {
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(() => {
      if (!reports.length) return;
      const width = chartWidth(charts);
      update(charts, ...historyCards(reports, clock, width), distributionCard(reports[reports.length - 1], width));
      update(bursts, burstCard(reports, clock));
      update(periods, historyTable(reports, clock));
    });
  }
  addEventListener("resize", redraw, { signal });
  follow(current, signal, (report, startTime) => {
    reports = [...reports.filter(({ period }) => period > report.period - shownPeriods), report];
    clock = clockFrom(report, startTime);
    redraw();
  });
}

/** @param {HTMLElement} main @param {string} name @param {AbortSignal} signal */
export function showLink(main, name, signal) {
  const [head, body] = [html("div"), html("div")];
  main.replaceChildren(html("p", {}, html("a", { href: "#" }, "← All links")), html("h1", { tabindex: -1 }, name), head, body);

  /** @type {Link} */
  let link;
  let following = new AbortController();
  poll(signal, async (deadline) => {
    const id = link?.id;
    ({ link } = await call("GetLink", { name }, deadline));
    update(head, ...summary(link));
    if (link.id === id) return;
    following.abort(); // a link that was made anew has another history
    following = new AbortController();
    showHistory(body, () => link, AbortSignal.any([signal, following.signal]));
  });
}
