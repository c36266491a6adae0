// Picking a tick of the chart, with a mouse, a finger or the keys.

import { byId, show } from "./dom.js";
import { readTick, readStep } from "./readout.js";
import { move, showAll } from "./zoom.js";

const HEIGHT_WEIGHT = 0.25;  // so that a spike is found from a few pixels beside it

const plot = byId("plot"), crosshair = byId("crosshair"), readout = byId("readout");
let chart, points = [], picked;

const across = (x) => chart.left + chart.width * (x - chart.stretch.range[0]) / (chart.stretch.range[1] - chart.stretch.range[0]);
const down = (y) => chart.main.top + chart.main.height * (chart.main.range[1] - y) / (chart.main.range[1] - chart.main.range[0]);

// After each drawing, with where it lies in pixels.
export function placeCursor(drawn) {
  chart = drawn;
  if (!chart) return pick(null);
  const { ticks, stream: { forecast }, stretch: { range } } = chart;
  points = [
    ...ticks.x.map((x, place) => ({ x, y: ticks.value[place], place, read: readTick })),
    ...forecast.x.map((x, place) => ({ x, y: forecast.quantiles[2][place], place, read: readStep })),
  ].filter(({ x }) => x >= range[0] && x <= range[1]);
  pick(picked && points.find(({ x }) => x === picked.x));
}

function pick(point) {
  picked = point;
  crosshair.hidden = readout.hidden = !point;
  if (!point) return;
  const left = across(point.x), top = down(point.y), { main } = chart;
  const visible = point.y != null && top >= main.top && top <= main.top + main.height;
  crosshair.style.cssText = `left: ${left}px; height: ${chart.height}px; --dot: ${top}px; --dot-shown: ${visible ? "block" : "none"}`;
  show(readout, point.read(chart, point.place));
  const side = left > chart.left + chart.width / 2 ? left - 14 - readout.offsetWidth : left + 14;
  const fitted = Math.max(0, Math.min(side, plot.clientWidth - readout.offsetWidth));
  // With no room beside the tick, it goes under the first panel.
  readout.style.cssText = `left: ${fitted}px; top: ${fitted === side ? main.top : main.top + main.height + 4}px`;
}

function point({ clientX, clientY, buttons, pointerType }) {
  if (!chart || (buttons && pointerType === "mouse")) return pick(null);
  const frame = plot.getBoundingClientRect(), left = clientX - frame.left, top = clientY - frame.top;
  const weight = top < chart.main.top + chart.main.height ? HEIGHT_WEIGHT : 0;
  const distance = ({ x, y }) => Math.abs(across(x) - left) + (y == null ? 0 : weight * Math.min(60, Math.abs(down(y) - top)));
  pick(points.reduce((best, one) => (distance(one) < distance(best) ? one : best), points[0]));
}

function step(by) {
  const last = points.findLastIndex(({ read }) => read === readTick);
  const place = picked ? points.indexOf(picked) + by : Math.max(0, last);
  pick(points[Math.max(0, Math.min(points.length - 1, place))]);
}

const KEYS = {
  ArrowLeft: () => step(-1),
  ArrowRight: () => step(1),
  PageUp: () => step(-Math.ceil(points.length / 20)),
  PageDown: () => step(Math.ceil(points.length / 20)),
  Home: () => pick(points[0]),
  End: () => pick(points.findLast(({ read }) => read === readTick)),
  Escape: () => pick(null),
  "+": () => move("in", picked?.x),
  "=": () => move("in", picked?.x),
  "-": () => move("out"),
  0: showAll,
};

plot.addEventListener("pointermove", point);
plot.addEventListener("pointerup", (event) => event.pointerType !== "mouse" && point(event));
plot.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && pick(null));
plot.addEventListener("pointercancel", () => pick(null));
plot.addEventListener("keydown", (event) => {
  if (!chart || !Object.hasOwn(KEYS, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
});
byId("zoom").addEventListener("click", ({ target }) => chart && target.value && move(target.value, picked?.x));
