// What each panel of a stream's chart holds. No user's text goes to Plotly, which reads HTML.

import { SURPRISING } from "./numbers.js";
import { incidentSpans } from "./spans.js";
import { dots, framing, line, ribbon, tinted } from "./traces.js";

export const NINETY = 1.6448536269514722;  // a 90% band, in standard deviations

const FEW_TICKS = 120, MANY_TICKS = 600;
const USUAL_REGIMES = ["steady", "normal", "calm"];
const REGIME_COLOURS = ["#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#0072b2", "#f0e442"];

const edges = ({ mean, stddev }) =>
  [-NINETY, NINETY].map((reach) => mean.map((one, place) => (one == null || stddev[place] == null ? null : one + reach * stddev[place])));

export function panelsOf(drawn, colour) {
  const { ticks, workings } = drawn, featured = workings.beside;
  // Beside a long history, the stretch that has states would be a sliver.
  const worked = workings.x.length > 1 && workings.x.at(-1) - workings.x[0] >= (ticks.x.at(-1) - ticks.x[0]) / 4;
  const state = worked && workings.chosen && statePanel(workings, colour);
  return [
    valuePanel(drawn, colour),
    featured && state,
    ticks.incident_score.some(Boolean) ? incidentPanel(ticks, colour) : ticks.anomaly_score.some(Boolean) && anomalyPanel(ticks, colour),
    ticks.volatility.some(Boolean) && volatilityPanel(ticks, colour),
    !featured && state,
    worked && workings.regimes.length > 1 && regimePanel(workings, colour),
  ].filter(Boolean);
}

function valuePanel({ stream, ticks, workings, stretch }, colour) {
  const { x, value } = ticks, { beside } = workings, [blue, green, red, amber, ink] = ["blue", "green", "red", "amber", "ink"].map(colour);
  const panel = { rows: 18, traces: [], keys: [], shapes: [] }, crowded = x.length > MANY_TICKS;
  const add = (key, ...traces) => {
    panel.keys.unshift(key);
    panel.traces.push(...traces.flat().map((trace) => ({ ...trace, legendgroup: key.name })));
  };
  const shade = (key, shapes) => {
    if (shapes.length) panel.keys.push(key);
    panel.shapes.push(...shapes.map((shape) => ({ ...shape, name: key.name, yref: "paper", y0: 0, y1: 1, layer: "below" })));
  };
  const { x: ahead, quantiles: fan } = stream.forecast, seen = ahead.filter((time) => time <= stretch.range[1]).length;
  if (seen) {
    // The fan opens from the last value, so that one step has a width.
    const from = stream.last.value == null ? [] : [stream.last], opened = (row) => [...from.map((tick) => tick.value), ...row];
    const times = [...from.map((tick) => tick.x), ...ahead];
    add({ name: "forecast", label: "forecast, 50% and 90%", look: "band", colour: amber },
      ribbon("forecast 90%", times, opened(fan[0]), opened(fan[4]), tinted(amber, 0.18)),
      ribbon("forecast 50%", times, opened(fan[1]), opened(fan[3]), tinted(amber, 0.25)),
      line("forecast", times, opened(fan[2]), amber, 1.8));
  }
  if (!beside) {
    add({ name: "predicted", label: "predicted, 90%", look: "band", colour: blue },
      ribbon("90% band", x, ticks.lower, ticks.upper, tinted(blue, 0.16)), crowded ? [] : line("predicted", x, ticks.predicted, blue, 1));
  }
  if (ticks.usual.some((one) => one != null)) {
    add({ name: "usual", look: "shade", colour: green },
      ribbon("usual band", x, ticks.usual_lower, ticks.usual_upper, tinted(green, 0.2)));
  }
  if (beside) {
    add({ name: "state", label: `${beside.label}, 90%`, look: "band", colour: blue },
      ribbon("state band", workings.x, ...edges(beside), tinted(blue, 0.18)), line("state beside", workings.x, beside.mean, blue, 2.2));
  }
  const lone = (_, place) => x.length <= FEW_TICKS || (value[place - 1] == null && value[place + 1] == null);
  add({ name: "value", label: stream.value_names.length > 1 ? stream.value : "value", look: "line", colour: ink },
    line("value", x, value, ink, crowded ? 0.8 : 1.2, stream.spacing), dots("ticks", x, value, lone, { color: ink, size: 4 }));
  // Among very many ticks, once in 1,000 is no news.
  const least = ticks.thinned ? Math.ceil(2 * Math.log10(ticks.count)) / 2 : SURPRISING;
  const ringed = (_, place) => ticks.blamed[place] && ticks.anomaly_score[place] >= least;
  if (x.some(ringed)) {
    add({ name: "anomaly", label: `anomaly score of ${least} or more`, look: "ring", colour: red },
      dots("anomaly", x, value, ringed, { color: red, size: 10, symbol: "circle-open", line: { width: 1.8 } }));
    panel.keys.push(panel.keys.shift());
  }
  const spans = (found, tint) => found.map(({ start: x0, end: x1 }) =>
    ({ type: "rect", x0, x1, fillcolor: tinted(tint, 0.12), line: { width: 1, color: tinted(tint, 0.2) } }));
  const { standing, withdrawn } = incidentSpans(stream, ticks);
  shade({ name: "incident", look: "shade", colour: red }, spans(standing, red));
  shade({ name: "withdrawn", label: "incident, since withdrawn", look: "shade", colour: colour("faint") }, spans(withdrawn, colour("faint")));
  const violet = colour("violet"), placed = stream.changes.filter(({ from }) => from != null && from <= stretch.range[1]);
  shade({ name: "change", label: "amendment or change", look: "dash", colour: violet },
    placed.filter(({ to }) => to >= stretch.range[0]).map(({ from: x0, to: x1 }) =>
      ({ type: x0 === x1 ? "line" : "rect", x0, x1, fillcolor: tinted(violet, 0.08), line: { width: 1.2, color: violet, dash: "dash" } })));
  const bands = [
    ...(beside ? edges(beside) : [ticks.lower, ticks.upper]), ticks.usual_lower, ticks.usual_upper, fan[0].slice(0, seen), fan[4].slice(0, seen),
  ];
  return { ...panel, range: framing(value, bands.flat()) };
}

function scorePanel(title, x, scores, limit, colour) {
  // One huge score must not flatten those near the limit.
  const top = Math.min(4 * limit, Math.max(1.3 * limit, ...scores));
  return {
    title, rows: 3.5, range: [0, 1.05 * top],
    traces: [
      { ...line("score", x, scores, colour("faint"), 1), fill: "tozeroy", fillcolor: tinted(colour("faint"), 0.15) },
      { x: [x[0], x.at(-1)], y: [limit, limit], name: "limit", mode: "lines", line: { color: colour("red"), width: 1, dash: "dot" } },
    ],
  };
}

const incidentPanel = (ticks, colour) => scorePanel("Incident score: 1 opens one", ticks.x, ticks.incident_score, 1, colour);

const anomalyPanel = (ticks, colour) => scorePanel("Anomaly score: 3 is once in 1,000", ticks.x, ticks.anomaly_score, SURPRISING, colour);

function volatilityPanel({ x, volatility }, colour) {
  const settled = volatility.slice(Math.min(10, Math.floor(x.length / 4)));
  return {
    title: "Volatility", rows: 3.5, range: [0, 1.1 * Math.max(0, ...settled) || 1],
    traces: [{ ...line("volatility", x, volatility, colour("violet"), 1), fill: "tozeroy", fillcolor: tinted(colour("violet"), 0.12) }],
  };
}

function statePanel({ x, chosen }, colour) {
  // A filter's first estimates are wild, and must not flatten the rest.
  const spreads = chosen.stddev.filter((one) => one != null).sort((a, b) => a - b);
  const settled = (_, place) => !(chosen.stddev[place] > 4 * spreads[spreads.length >> 1]);
  const band = edges(chosen);
  return {
    title: `${chosen.label}, with its 90% band`, rows: 5.5, range: framing(chosen.mean.filter(settled), band.flatMap((edge) => edge.filter(settled))),
    traces: [...ribbon("state band", x, ...band, tinted(colour("blue"), 0.18)), line("state", x, chosen.mean, colour("blue"), 1.5)],
  };
}

// The usual regime is left blank, so that the others stand out from the floor.
function regimePanel({ x, regimes }) {
  const usual = regimes.find(([name]) => USUAL_REGIMES.includes(name)), others = regimes.filter((one) => one !== usual);
  const keys = others.map(([name], place) =>
    ({ name: name.replaceAll("_", " "), look: "solid", colour: REGIME_COLOURS[place % REGIME_COLOURS.length] }));
  return {
    title: "Regimes", rows: 3, range: [0, 1], axis: { tickvals: [0, 1], tickformat: ".0%" }, keys,
    traces: others.map(([, y], place) =>
      ({ x, y, name: `regime ${place}`, stackgroup: "regimes", mode: "lines", line: { width: 0, shape: "hvh" }, fillcolor: keys[place].colour })),
  };
}
