// A link's recent periods, as charts and as a table. A period with no data is left blank.

import { chart, linearAxis, logAxis, zeroAxis } from "./chart.js";
import { captioned, card, html, table } from "./dom.js";
import { badge, basis, isKnown, leading, meanRate, meanWait, verdict } from "./report.js";
import { bracket, load, rate, ratio, seconds, time } from "./units.js";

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

/** @param {PeriodReport[]} reports @param {(report: PeriodReport) => number} value @returns {Series} */
function observed(reports, value) {
  return { name: "observed", mark: "dots", color: "ink", pieces: reports.map((r) => [[r.period + 0.5, value(r)]]) };
}

/** Each period's leading bracket, in its model's colour. @param {PeriodReport[]} reports @param {keyof ModelReport["average"]} figure @returns {Series[]} */
function bands(reports, figure) {
  return /** @type {const} */ (["independent", "correlated"]).map((name) => ({
    name: `${name} model’s bounds`,
    mark: "band",
    color: name === "independent" ? "blue" : "purple",
    pieces: reports.flatMap((report) => {
      const model = report[name];
      if (!model || model !== leading(report)) return [];
      const [x, low, high] = [report.period, Number(model.average[figure].lower), Number(model.average[figure].upper)];
      return [[[x, low], [x + 1, low], [x + 1, high], [x, high]]];
    }),
  }));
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
    ...bands(known, "loss_ratio"),
    observed(known, (r) => r.observed.loss_ratio),
    { name: "objective", mark: "limit", color: "red", pieces: steps(reports.filter(lossLimit), lossLimit) },
  ];
  /** @type {Series[]} */
  const delay = [...bands(known, "mean_wait_seconds"), observed(known, meanWait)];
  const longest = Math.max(0, ...known.map((r) => Number(r.observed.max_wait_seconds)));
  return [
    card("Traffic", chart("Traffic against capacity over time", width, x, zeroAxis(heights(traffic), rate), traffic)),
    card("Loss", chart("Loss over time, on a log scale", width, x, logAxis(ratio), loss),
      html("small", {}, "Bounds are on the model’s average, so what one period did may fall outside them.")),
    card("Mean delay", chart("Mean delay over time", width, x, zeroAxis(heights(delay), time), delay),
      html("small", {}, known.length ? `The longest observed delay was ${time(longest, 1)}.` : "")),
  ];
}

/** @param {PeriodReport[]} reports @param {Clock} clock */
export function historyTable(reports, clock) {
  return table(["Period", "Verdict", "Load", "Observed loss", "Model’s loss", "Observed mean delay"], reports.toReversed().map((report) => {
    const model = isKnown(report) && leading(report);
    const figures = model
      ? [load(report.load), ratio(report.observed.loss_ratio), captioned(bracket(model.average.loss_ratio, ratio), basis(report)), time(meanWait(report))]
      : ["–", "–", "–", "–"];
    return [clock(report.period), badge(verdict(report)), ...figures];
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
