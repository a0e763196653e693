// Drawing series against two axes, as SVG.

import { html, svg } from "./dom.js";

/**
 * @typedef {object} Axis
 * @property {(value: number) => number} place from 0 to 1; values beyond the axis go to its end
 * @property {[number, string][]} ticks
 *
 * @typedef {object} Series
 * @property {string} name
 * @property {"line" | "limit" | "dots" | "band"} mark
 * @property {string} color a class in style.css
 * @property {number[][][]} pieces lists of [x, y], which are not joined to each other; a band's are outlines
 */

const height = 200;
const margin = { top: 10, right: 26, bottom: 24, left: 68 };

/** @param {number} share */
const clamp = (share) => Math.min(1, Math.max(0, share));

/** @param {number} low @param {number} high @param {[number, string][]} ticks @returns {Axis} */
export function linearAxis(low, high, ticks) {
  return { place: (value) => clamp((value - low) / (high - low)), ticks };
}

/** An axis from zero to a round number that covers the values. @param {number[]} values @param {(value: number) => string} format */
export function zeroAxis(values, format) {
  const most = Math.max(0, ...values.filter(Number.isFinite)) || 0.001;
  const decade = 10 ** Math.floor(Math.log10(most / 4));
  const step = decade * ([1, 2, 5].find((m) => 4 * m * decade >= most) ?? 10);
  const steps = Math.ceil(most / step);
  return linearAxis(0, steps * step, Array.from({ length: steps + 1 }, (_, i) => [i * step, format(i * step)]));
}

/** A log axis from 1e-12 to 1. @param {(value: number) => string} format @returns {Axis} */
export function logAxis(format) {
  return {
    place: (value) => clamp(1 + Math.log10(value) / 12),
    ticks: [1e-12, 1e-9, 1e-6, 1e-3, 1].map((value, i) => [value, (i ? "" : "≤ ") + format(value)]),
  };
}

/** @param {Series} series @param {(point: number[]) => string} locate */
function path({ mark, color, pieces }, locate) {
  const end = { band: "Z", dots: "h0", line: "", limit: "" }[mark];
  return svg("path", { class: `${mark} ${color}`, d: pieces.map((piece) => `M${piece.map(locate).join("L")}${end}`).join("") });
}

/** @param {Series} series */
function key(series) {
  const line = [[1, 6], [17, 6]];
  const sample = { band: [[1, 2], [17, 2], [17, 10], [1, 10]], dots: [[9, 6]], line, limit: line }[series.mark];
  return html("span", {}, svg("svg", { width: 18, height: 12, "aria-hidden": "true" }, path({ ...series, pieces: [sample] }, String)), series.name);
}

/** Later series are drawn on top. @param {string} label @param {number} width @param {Axis} x @param {Axis} y @param {Series[]} series */
export function chart(label, width, x, y, series) {
  const [right, bottom] = [width - margin.right, height - margin.bottom];
  const across = (/** @type {number} */ value) => (margin.left + x.place(value) * (right - margin.left)).toFixed(1);
  const up = (/** @type {number} */ value) => (bottom - y.place(value) * (bottom - margin.top)).toFixed(1);
  const drawn = series.filter(({ pieces }) => pieces.length);
  const every = Math.ceil(x.ticks.length * 56 / Math.max(56, right - margin.left)); // so that labels do not collide
  return html("div", {},
    svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
      ...y.ticks.flatMap(([value, text]) => [
        svg("path", { class: "rule", d: `M${margin.left},${up(value)}H${right}` }),
        svg("text", { x: margin.left - 6, y: up(value), dy: 4, "text-anchor": "end" }, text),
      ]),
      ...x.ticks.filter((_, i) => i % every === 0).flatMap(([value, text]) => [
        svg("path", { class: "rule", d: `M${across(value)},${bottom}v5` }),
        svg("text", { x: across(value), y: height - 6, "text-anchor": "middle" }, text),
      ]),
      ...drawn.map((one) => path(one, ([a, b]) => `${across(a)},${up(b)}`))),
    html("div", { class: "legend" }, ...drawn.map(key)));
}
