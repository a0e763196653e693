// A link's recent periods, as charts and as a table. A period with no data is left blank.

import { chart, linearAxis, logAxis, zeroAxis } from "./chart.js";
import { captioned, card, html, table } from "./dom.js";
import { deviceOf, ground, isKnown, isReplayed, lossIsOpen, possibleLoss, slotsSuffice } from "./evidence.js";
import { badge, bracketCell, leading, lossCell, meanRate, meanWait, trafficWait, verdict } from "./report.js";
import { load, rate, ratio, seconds, time } from "./units.js";

/** @typedef {import("./chart.js").Series} Series */
/** @typedef {(period: number) => string} Clock names the moment at which a period begins */

/** @param {Series[]} series */
const heights = (series) => series.flatMap(({ pieces }) => pieces.flat().map(([, y]) => y));

/** Steps, joined only between neighbouring periods. @param {PeriodReport[]} reports @param {(report: PeriodReport) => number} value */
function steps(reports, value) {
  /** @type {number[][][]} */
  const pieces = [];
  reports.forEach((report, i) => {
    if (reports[i - 1]?.period !== report.period - 1) pieces.push([]);
    pieces[pieces.length - 1].push([report.period, value(report)], [report.period + 1, value(report)]);
  });
  return pieces;
}

/**
 * A dot for each period that has the figure.
 * @param {string} name @param {string} color @param {PeriodReport[]} reports
 * @param {(report: PeriodReport) => Numeric | null | undefined} value @returns {Series}
 */
function dots(name, color, reports, value) {
  return { name, mark: "dots", color, pieces: reports.filter((r) => value(r) != null).map((r) => [[r.period + 0.5, Number(value(r))]]) };
}

/** The replay's figure, named for how far it can be trusted. @param {PeriodReport[]} reports @param {(report: PeriodReport) => number} value */
function replays(reports, value) {
  const replayed = reports.filter(isReplayed);
  return [dots("observed", "ink", replayed.filter(slotsSuffice), value), dots("replay, if even", "muted", replayed.filter((r) => !slotsSuffice(r)), value)];
}

/**
 * A band across each period that has the bracket.
 * @param {string} name @param {string} color @param {PeriodReport[]} reports
 * @param {(report: PeriodReport) => Bracket | undefined} value @returns {Series}
 */
function band(name, color, reports, value) {
  const pieces = reports.flatMap((report) => {
    const found = value(report);
    if (!found) return [];
    const [x, low, high] = [report.period, Number(found.lower), Number(found.upper)];
    return [[[x, low], [x + 1, low], [x + 1, high], [x, high]]];
  });
  return { name, mark: "band", color, pieces };
}

/**
 * The leading bracket, in its model's colour, where it is the answer.
 * @param {PeriodReport[]} reports @param {(report: PeriodReport) => Bracket | undefined} value
 */
function bands(reports, value) {
  return /** @type {const} */ (["independent", "correlated"]).map((name) => band(`${name} model’s bounds`, name === "independent" ? "blue" : "purple",
    reports.filter((r) => slotsSuffice(r) && r[name] === leading(r)), value));
}

/** A sentence on the longest delay that the device measured, or else the replay. @param {PeriodReport[]} reports */
function longestDelay(reports) {
  const longest = (/** @type {Numeric[]} */ waits) => time(Math.max(...waits.map(Number)), 1);
  const peaks = reports.flatMap((r) => deviceOf(r)?.peak_wait_seconds ?? []);
  if (peaks.length) return `The longest delay that the device measured was ${longest(peaks)}.`;
  const waits = reports.filter(isReplayed).map((r) => r.observed.max_wait_seconds);
  if (!waits.length) return "";
  return reports.every(slotsSuffice) ? `The longest observed delay was ${longest(waits)}.` : "The samples do not show the longest delay.";
}

/** @param {PeriodReport} report */
function delayCell(report) {
  if (!report.estimate && !isReplayed(report)) return "–";
  const wait = trafficWait(report);
  const source = report.estimate ? "estimated" : !slotsSuffice(report) && "replay, if even";
  return captioned(time(wait?.traffic ?? meanWait(report)), [wait ? `${wait.share} of traffic` : "mean", source].filter(Boolean).join("; "));
}

/**
 * A card for each kind of delay that the reports have: that of a share of the traffic, or in older ones the mean.
 * @param {PeriodReport[]} known @param {(label: string, series: Series[]) => Node} draw
 */
function delayCards(known, draw) {
  const value = (/** @type {PeriodReport} */ r) => trafficWait(r)?.traffic ?? meanWait(r);
  const limit = (/** @type {PeriodReport} */ r) => trafficWait(r)?.limit ?? 0;
  const titleOf = (/** @type {PeriodReport} */ r) => (trafficWait(r) ? `Delay of ${trafficWait(r)?.share} of the traffic` : "Mean delay");
  const shown = known.filter((r) => r.estimate || isReplayed(r));
  if (!shown.length) return [card("Delay", html("p", { class: "muted" }, "The delay is unknown in these periods."), html("small", {}, longestDelay(known)))];
  return [...new Set(shown.map(titleOf))].map((title) => {
    const reports = shown.filter((r) => titleOf(r) === title);
    const unestimated = reports.filter((r) => !r.estimate);
    return card(title, draw(`${title} over time`, [
      ...bands(unestimated, (r) => (trafficWait(r) ? trafficWait(r)?.bounds : leading(r)?.average.mean_wait_seconds)), ...replays(unestimated, value),
      dots("estimated", "purple", reports.filter((r) => r.estimate), value),
      { name: "objective", mark: "limit", color: "red", pieces: steps(reports.filter(limit), limit) },
    ]), html("small", {}, longestDelay(known)));
  });
}

/** @param {PeriodReport[]} reports at least one @param {Clock} clock @param {number} width */
export function historyCards(reports, clock, width) {
  const [first, end] = [reports[0].period, reports[reports.length - 1].period + 1];
  const marks = new Set([0, 1, 2, 3, 4].map((i) => first + Math.round(i * (end - first) / 4)));
  const x = linearAxis(first, end, [...marks].map((period) => [period, clock(period)]));
  const known = reports.filter(isKnown);
  const lossLimit = (/** @type {PeriodReport} */ r) => r.settings.objective?.max_loss_ratio ?? 0;

  /** @type {Series[]} */
  const traffic = [
    { name: "busiest slot", mark: "line", color: "orange", pieces: steps(known, (r) => r.observed.peak_rate_bits_per_second) },
    { name: "mean", mark: "line", color: "ink", pieces: steps(known, meanRate) },
    { name: "capacity", mark: "limit", color: "red", pieces: steps(reports, (r) => r.settings.capacity_bits_per_second) },
  ];
  /** @type {Series[]} */
  const loss = [
    ...bands(known, (r) => leading(r)?.average.loss_ratio),
    band("possible", "orange", known.filter((r) => !slotsSuffice(r) && lossIsOpen(r)), possibleLoss),
    ...replays(known, (r) => r.observed.loss_ratio),
    dots("estimated", "purple", known.filter(lossIsOpen), (r) => r.estimate?.loss_ratio),
    dots("counted by the device", "blue", known, (r) => deviceOf(r)?.loss_ratio),
    { name: "objective", mark: "limit", color: "red", pieces: steps(reports.filter(lossLimit), lossLimit) },
  ];
  return [
    card("Traffic", chart("Traffic against capacity over time", width, x, zeroAxis(heights(traffic), rate), traffic)),
    card("Loss", chart("Loss over time, on a log scale", width, x, logAxis(ratio), loss),
      html("small", {}, known.some(slotsSuffice) ? "Bounds are on the model’s average, so what one period did may fall outside them." : "")),
    ...delayCards(known, (label, series) => chart(label, width, x, zeroAxis(heights(series), time), series)),
  ];
}

/** @param {PeriodReport[]} reports @param {Clock} clock */
export function historyTable(reports, clock) {
  return table(["Period", "Verdict", "Load", "Loss", "Bounds on loss", "Delay"], reports.toReversed().map((report) => {
    if (!isKnown(report)) return [clock(report.period), badge(verdict(report)), "–", "–", "–", "–"];
    return [clock(report.period), captioned(badge(verdict(report)), ground(report)), load(report.load), lossCell(report), bracketCell(report), delayCell(report)];
  }));
}

/** Tells the time of day where it is known, and else the period's number. @param {PeriodReport} report @param {string | null} [startTime] @returns {Clock} */
export function clockFrom(report, startTime) {
  if (!startTime) return (period) => `#${period}`;
  const length = seconds(report.settings.period);
  /** @type {Intl.DateTimeFormatOptions} */
  const parts = length < 600 ? { timeStyle: "medium" } : { month: "numeric", day: "numeric", hour: "2-digit", minute: "2-digit" };
  const format = new Intl.DateTimeFormat(undefined, { ...parts, hourCycle: "h23" });
  return (period) => format.format(Date.parse(startTime) + 1000 * length * (period - report.period));
}
