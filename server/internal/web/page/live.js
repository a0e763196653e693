// Keeping a view current, through failures and restarts of the server.

import { Refusal, explain, watch } from "./api.js";

/** How many of a link's latest periods the page shows. */
export const shownPeriods = 60;

const banner = /** @type {HTMLElement} */ (document.getElementById("trouble"));

/** @param {number} milliseconds */
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * Calls refresh about once a second until signal aborts, and says so while it fails.
 * @param {AbortSignal} signal @param {(signal: AbortSignal) => Promise<void>} refresh
 */
export async function poll(signal, refresh) {
  banner.textContent = "";
  while (!signal.aborted) {
    const start = performance.now();
    let trouble = "";
    try {
      if (!document.hidden) await refresh(AbortSignal.any([signal, AbortSignal.timeout(15_000)]));
    } catch (error) {
      trouble = `${explain(error)} Any figures below are out of date. Trying again…`;
    }
    if (!signal.aborted && banner.textContent !== trouble) banner.textContent = trouble;
    await sleep(Math.max(1000, Math.min(4 * (performance.now() - start), 10_000))); // a long list is asked for less often
  }
}

/**
 * Hands over a link's recent reports and then new ones, until signal aborts. A hidden tab gives up
 * its stream, since a browser allows a host only a few.
 * @param {() => Link} current @param {AbortSignal} signal
 * @param {(report: PeriodReport, startTime?: string | null) => void} deliver
 */
export async function follow(current, signal, deliver) {
  let next = 0;
  let trimmed = false;
  while (!signal.aborted) {
    const { name, status } = current();
    next = Math.max(next, status.reported_periods - shownPeriods);
    const start = trimmed ? { start: "START_OLDEST" } : { from_period: next };
    trimmed = false;
    try {
      for await (const event of document.hidden ? [] : watch({ link: name, ...start }, signal)) {
        if (document.hidden || signal.aborted) break;
        if (!event.report || event.report.period < next) continue;
        next = event.report.period + 1;
        deliver(event.report, event.start_time);
      }
    } catch (error) {
      // Any other failure is one that poll meets too, and shows.
      if (error instanceof Refusal && error.code === "out_of_range") trimmed = true;
      if (error instanceof Refusal && error.code === "data_loss") next++;
    }
    await sleep(1000);
  }
}
