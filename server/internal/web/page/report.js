// What a report means, in the terms that both views use.

import { captioned, html } from "./dom.js";
import { deviceOf, isKnown, isReplayed, lossIsOpen, possibleLoss, slotsSuffice } from "./evidence.js";
import { bracket, ratio, seconds, size, time } from "./units.js";

/** The share of the traffic or the time that must keep to a delay, unless a link says. The server writes it into index.html. */
const defaultDelayQuantile = Number(document.querySelector('meta[name="default-delay-quantile"]')?.getAttribute("content"));

/** The words for a link's condition, worst first. */
export const conditions = ["violated", "stale", "undecided", "no data", "no objective", "met"];

/** @param {PeriodReport} report */
export function verdict(report) {
  if (!isKnown(report)) return "no data";
  return { VERDICT_MET: "met", VERDICT_VIOLATED: "violated", VERDICT_UNDECIDED: "undecided" }[report.verdict] ?? "no objective";
}

/** @param {Link} link */
export function condition({ status }) {
  if (status.stale) return "stale";
  return status.latest ? verdict(status.latest) : "no data";
}

/** The latest report, if it says anything about the present. @param {Link} link */
export function present({ status }) {
  return !status.stale && status.latest && isKnown(status.latest) ? status.latest : undefined;
}

/** @param {string} word one of conditions */
export const badge = (word) => html("span", { class: `verdict ${word.replace(" ", "-")}` }, word);

/** The model to act on. @param {PeriodReport} report */
export function leading(report) {
  return report.leading_model === "MODEL_CORRELATED" ? report.correlated : report.independent;
}

/** Says what the leading model's figures rest on. @param {PeriodReport} report */
export function basis(report) {
  if (report.leading_model === "MODEL_CORRELATED") return "correlated model";
  return report.independence_holds ? "independent model" : "independent model, which this traffic does not fit";
}

/** The mean wait of the estimate, or else of the replay, in seconds. @param {PeriodReport} report */
export function meanWait({ estimate, observed, settings }) {
  const queue = (estimate ?? observed).mean_queue_bits;
  return queue && queue / settings.capacity_bits_per_second;
}

/** @param {number} quantile */
const percent = (quantile) => `${Number((100 * quantile).toPrecision(10))}%`;

/** The share that an objective's delays are for. @param {Objective | null} [objective] */
export const delayShare = (objective) => percent(objective?.delay_quantile || defaultDelayQuantile);

/**
 * The wait that a share of the traffic keeps within, by the estimate or else the replay, and that for the
 * same share of the time. The share is the objective's if the report has it, and otherwise its highest.
 * A report that is older than these figures has none.
 * @param {PeriodReport} report
 */
export function trafficWait(report) {
  const quantiles = (report.estimate ?? report.observed).quantiles ?? [];
  const wanted = report.settings.objective?.delay_quantile || defaultDelayQuantile;
  const shown = quantiles.find((q) => q.quantile === wanted) ?? quantiles.toSorted((a, b) => b.quantile - a.quantile).at(0);
  if (shown?.traffic_wait_seconds == null) return undefined;
  return {
    share: percent(shown.quantile), traffic: Number(shown.traffic_wait_seconds), time: Number(shown.wait_seconds),
    bounds: leading(report)?.traffic_wait_seconds?.quantiles.find((q) => q.quantile === shown.quantile)?.time,
    limit: shown.quantile === wanted ? seconds(report.settings.objective?.max_traffic_delay ?? "0s") : 0,
  };
}

/** The bracket on loss that the verdict goes by. @param {PeriodReport} report */
export const lossBracket = (report) => (slotsSuffice(report) ? leading(report)?.average.loss_ratio : possibleLoss(report));

/** A table's cell for the loss that was measured: by the device, or else in the replay. @param {PeriodReport} report */
export function lossCell(report) {
  const [counted, replayed] = [deviceOf(report)?.loss_ratio, isReplayed(report) && ratio(report.observed.loss_ratio)];
  if (counted != null) return captioned(ratio(counted), replayed ? `device; replay ${replayed}` : "device");
  if (!replayed) return "–";
  return slotsSuffice(report) ? replayed : captioned(replayed, "replay, if even");
}

/** A table's cell for the bracket on loss. @param {PeriodReport} report */
export function bracketCell(report) {
  const found = lossBracket(report);
  if (!found) return "–";
  const estimated = report.estimate && lossIsOpen(report) ? `; estimated ${ratio(report.estimate.loss_ratio)}` : "";
  if (slotsSuffice(report)) return captioned(bracket(found, ratio), basis(report) + estimated);
  return lossIsOpen(report) ? captioned(bracket(found, ratio), `possible${estimated}`) : captioned(ratio(found.upper), "as counted");
}

/** @param {Settings} settings */
export function bufferText({ buffer_unknown: unknown, buffer_packets: packets, buffer_bits: bits }) {
  if (unknown) return "unknown";
  return packets ? `${packets}\u00a0${packets === 1 ? "packet" : "packets"}` : size(bits);
}

/** The known slots' mean rate, in bit/s. @param {PeriodReport} report */
export function meanRate(report) {
  return report.arrived_bits / ((report.slots - report.missing_slots) * seconds(report.settings.slot));
}

/** @param {Link} link */
export const labelText = (link) => Object.entries(link.labels).map(([key, value]) => `${key}=${value}`).join(", ");

/** @param {Objective | null} [objective] */
export function objectiveText(objective) {
  const limits = [];
  if (objective?.max_loss_ratio) limits.push(`loss within ${ratio(objective.max_loss_ratio)}`);
  for (const [limit, whole] of [[objective?.max_traffic_delay, "traffic"], [objective?.max_delay, "time"]]) {
    if (limit && seconds(limit)) limits.push(`delay within ${time(seconds(limit))} for ${delayShare(objective)} of the ${whole}`);
  }
  return limits.join(" and ");
}
