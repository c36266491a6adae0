// Draws a stream's panels on one axis of time, with Plotly, which is fetched when first needed.

import { marks } from "./axis.js";
import { placeCursor } from "./cursor.js";
import { byId, html, show } from "./dom.js";
import { panelsOf } from "./panels.js";
import { Trouble } from "./server.js";
import { showAll, vertical, zoomTo } from "./zoom.js";

const TOP = 10, TITLE = 30, MARKS = 16, BOTTOM = 28, LABEL_WIDTH = 95;  // in pixels

const holder = byId("chart"), narrow = matchMedia("(max-width: 45rem)");
const switchedOff = new Set();
let library, drawn, width;

export function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const script = html("script", { src: "plotly.js" });
    script.onload = resolve;
    script.onerror = () => {
      library = null;
      script.remove();
      reject(new Trouble("The server did not send the script that draws charts."));
    };
    document.head.append(script);
  });
  return library;
}

export function clearChart() {
  if (drawn) Plotly.purge(holder);
  drawn = vertical.range = null;
  placeCursor(null);
}

export function drawChart(wanted) {
  const fresh = !drawn;
  if (drawn?.stream.value !== wanted.stream.value) vertical.range = null;
  drawn = wanted;
  draw();
  if (!fresh) return;
  holder.on("plotly_relayout", dragged);
  holder.on("plotly_doubleclick", showAll);
}

function dragged(change) {
  const range = (axis) => `${axis}.range[0]` in change && [0, 1].map((end) => change[`${axis}.range[${end}]`]);
  if (range("yaxis")) vertical.range = range("yaxis");
  if (range("xaxis")) zoomTo(...range("xaxis"));
  else draw();
}

function draw() {
  const style = getComputedStyle(holder), colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const { stream, stretch } = drawn, panels = panelsOf(drawn, colour), [main] = panels;
  main.range = vertical.range ?? main.range;
  let height = 0;
  for (const panel of panels) {
    panel.top = height + (panel === main ? 0 : TITLE) + (panel === panels[1] ? MARKS : 0);
    panel.height = panel.rows * (narrow.matches ? 14 : 19);
    height = panel.top + panel.height;
  }
  width = holder.clientWidth;
  const labels = marks(...stretch.range, stream.grain, Math.max(3.5, width / LABEL_WIDTH));
  const lines = { gridcolor: colour("grid"), zeroline: false, automargin: true };
  const layout = {
    width, height: TOP + height + BOTTOM, margin: { l: 40, r: 8, t: TOP, b: BOTTOM, pad: 3 }, showlegend: false, hovermode: false,
    paper_bgcolor: "transparent", plot_bgcolor: "transparent",
    font: { family: style.fontFamily, size: 11, color: colour("faint") },
    shapes: main.shapes.filter(({ name }) => !switchedOff.has(name)),
    xaxis: {
      ...lines, type: "linear", anchor: "free", position: 0, range: [...stretch.range], tickangle: 0, automargin: false,
      tickvals: labels.map(([place]) => place), ticktext: labels.map(([, label]) => label),
    },
  };
  const traces = panels.flatMap((panel, place) => {
    const suffix = place ? place + 1 : "", domain = [panel.top + panel.height, panel.top].map((down) => 1 - down / height);
    layout[`yaxis${suffix}`] = {
      ...lines, type: "linear", domain, range: [...panel.range], fixedrange: place > 0, nticks: place ? 4 : 8, exponentformat: "SI", minexponent: 4,
      separatethousands: true, ...panel.axis,
    };
    return panel.traces.map((trace) => ({ ...trace, yaxis: `y${suffix}`, visible: !switchedOff.has(trace.legendgroup) }));
  });
  Plotly.react(holder, traces, layout, { displayModeBar: false, doubleClick: false, showTips: false, showAxisRangeEntryBoxes: false });
  const area = holder.querySelector(".nsewdrag").getBoundingClientRect(), left = area.left - holder.getBoundingClientRect().left;
  // Plotly marks the time only under the last panel, which may be off the screen.
  const [start, end] = stretch.range, across = (place) => left + area.width * (place - start) / (end - start);
  const repeated = labels.filter(([place]) => panels.length > 1 && across(place) < width - 20).map(([place, label]) =>
    html("div", { class: "mark", "aria-hidden": "true", style: `top: ${TOP + main.height + 3}px; left: ${across(place)}px` }, label));
  show(byId("titles"), repeated, panels.slice(1).map(({ title, top, keys = [] }) =>
    html("div", { style: `top: ${TOP + top - 20}px; left: ${left}px` }, html("b", {}, title), keys.map((key) => html("span", {}, keyOf(key))))));
  show(byId("legend"), main.keys.map((key) =>
    html("button", { type: "button", value: key.name, "data-key": key.name, "aria-pressed": String(!switchedOff.has(key.name)) }, keyOf(key))));
  placeCursor({ ...drawn, main: { ...main, top: TOP }, left, width: area.width, height: TOP + height });
}

const keyOf = ({ name, label = name, look, colour }) => [html("i", { class: `key ${look}`, style: `color: ${colour}` }), label];

const redraw = () => drawn && draw();

byId("legend").addEventListener("click", ({ target }) => {
  const name = target.closest("button")?.value;
  if (name && !switchedOff.delete(name)) switchedOff.add(name);
  redraw();
});
addEventListener("resize", () => holder.clientWidth !== width && redraw());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
// Plotly never hears of a finger, which thus scrolls the page and does not zoom.
holder.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
holder.addEventListener("pointerdown", (event) => event.pointerType === "touch" && event.preventDefault());
