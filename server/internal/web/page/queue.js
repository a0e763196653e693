// What the queue did: its distributions, and its worst bursts.

import { chart, logAxis, zeroAxis } from "./chart.js";
import { card, html, table } from "./dom.js";
import { basis, isKnown, leading } from "./report.js";
import { ratio, seconds, size, time } from "./units.js";

/** The staircase of P(queue > level), from level 0. @param {Distribution} distribution */
function staircase({ values, tail }) {
  return values.flatMap((value, i) => [[Number(value), tail[i - 1] ?? 1], [Number(value), tail[i]]]);
}

/** @param {DistributionBracket} bracket */
function outline({ lower, upper }) {
  const points = [...staircase(upper), ...staircase(lower).reverse()];
  return [[0, 1], ...points];
}

/** @param {PeriodReport} report @param {number} width */
export function distributionCard(report, width) {
  const title = "Chance that the queue exceeds a level";
  if (!isKnown(report)) return card(title, html("p", { class: "muted" }, "Nothing was measured in the latest period."));
  const model = leading(report);
  if (!model?.gmin || !model.gcur || !model.gmax) {
    return card(title, html("p", { class: "muted" }, "This link keeps no distributions. To see gmin, gcur and gmax from the next period on, run ",
      html("code", {}, "qbound link update NAME --distributions"), "."));
  }
  return card(title,
    chart("gmin, gcur and gmax, on a log scale", width, zeroAxis([Math.max(1, report.settings.buffer_bits)], size), logAxis(ratio), [
      { name: "gmin: begun empty", mark: "band", color: "met", pieces: [outline(model.gmin)] },
      { name: "gmax: begun full", mark: "band", color: "orange", pieces: [outline(model.gmax)] },
      { name: "gcur: carried on", mark: "band", color: "blue", pieces: [outline(model.gcur)] },
    ]),
    html("small", {}, `At the end of the latest period, in the ${basis(report)}. `,
      model.coupled ? "The three coincide: how the period began no longer matters." : "The three have not met: how the period began still matters."));
}

/** The five worst bursts of all the reports. @param {PeriodReport[]} reports @param {import("./history.js").Clock} clock */
export function burstCard(reports, clock) {
  const rows = reports
    .flatMap(({ observed, settings }) => observed.bursts.map((burst) => ({ ...burst, settings })))
    .sort((a, b) => b.lost_bits - a.lost_bits || b.peak_queue_bits - a.peak_queue_bits)
    .slice(0, 5)
    .map(({ settings, ...burst }) => {
      const slot = seconds(settings.slot);
      const period = Math.floor(Number(burst.first_slot) / Math.round(seconds(settings.period) / slot));
      return [clock(period), time(burst.slots * slot), size(burst.peak_queue_bits), size(burst.lost_bits)];
    });
  return card("Worst bursts",
    rows.length ? table(["Period", "Lasted", "Peak queue", "Lost"], rows) : html("p", { class: "muted" }, "No measured traffic waited or was lost in these periods."));
}
