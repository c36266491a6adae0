// Three panels on one axis of time: the ticks with their band and fan, volatility, and regimes.

export const SURPRISING = 3;

const INK = "#1f2933", GRID = "#eef1f4", BLUE = "29, 95, 168", AMBER = "217, 119, 6", RED = "#d1242f";
const QUIET = "#dde3ea";
const OWN_COLOURS = new Map([["calm", "#56b4e9"], ["turbulent", "#d55e00"]]);
const REGIME_COLOURS = ["#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#0072b2", "#f0e442"];

// Plotly reads some HTML in a name.
const asText = (name) => name.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function axisOfTime(chart, count, steps) {
  const { milliseconds, future_milliseconds, tick_count } = chart;
  const ahead = (last, step) => Array.from({ length: steps }, (_, i) => last + (i + 1) * step);
  if (!milliseconds) {
    const past = Array.from({ length: count }, (_, i) => tick_count - count + i + 1);
    return { past, future: ahead(tick_count, 1), type: "linear", title: "tick" };
  }
  // As text, which Plotly shows as it stands, in any time zone.
  const text = (time) => new Date(time).toISOString().slice(0, -1);
  return { past: milliseconds.map(text), future: future_milliseconds.map(text), type: "date", title: "UTC" };
}

function ribbon(x, lower, upper, colour, name) {
  const known = (figures) => figures.filter((_, i) => lower[i] != null && upper[i] != null);
  const edge = { x: known(x), mode: "lines", line: { width: 0 }, legendgroup: name };
  return [
    { ...edge, y: known(lower), name: "from", showlegend: false },
    { ...edge, y: known(upper), name, fill: "tonexty", fillcolor: colour },
  ];
}

function tickTraces(chart, { seen, band, fan }, { past, future }) {
  const surprising = (figures) => figures.filter((_, i) => chart.anomaly_scores[i] >= SURPRISING);
  return [
    ...ribbon(past, band[0], band[2], `rgba(${BLUE}, .16)`, "90% band"),
    ...ribbon(future, fan[0], fan[4], `rgba(${AMBER}, .16)`, "forecast 90%"),
    ...ribbon(future, fan[1], fan[3], `rgba(${AMBER}, .28)`, "forecast 50%"),
    { x: past, y: band[1], name: "predicted", mode: "lines", line: { color: `rgb(${BLUE})`, width: 1.3 } },
    { x: future, y: fan[2], name: "forecast", mode: "lines", line: { color: `rgb(${AMBER})`, width: 2 } },
    { x: past, y: seen, name: "value", mode: "markers", marker: { color: INK, size: 4 } },
    {
      x: surprising(past), y: surprising(seen), name: "anomaly", mode: "markers", hoverinfo: "skip",
      marker: { color: RED, size: 11, symbol: "circle-open", line: { width: 2 } },
    },
  ];
}

// The usual regime goes on top, in grey, so that the others stand out from the floor.
function regimeTraces({ regimes }, { past }) {
  const usual = regimes.find(([name]) => name === "steady" || name === "normal");
  const others = regimes.filter((regime) => regime !== usual);
  return (usual ? [...others, usual] : others).map(([name, y], i) => {
    const colour = name === usual?.[0] ? QUIET : OWN_COLOURS.get(name) ?? REGIME_COLOURS[i % REGIME_COLOURS.length];
    return {
      x: past, y, name: asText(name), yaxis: "y3", legend: "legend2", stackgroup: "regimes",
      mode: "lines", line: { width: 0, color: colour, shape: "hvh" }, fillcolor: colour, yhoverformat: ".0%",
    };
  });
}

// The first bands of a stream are far wider than its ticks, and must not set the scale.
function rangeOf({ seen, band, fan }) {
  const sorted = (figures) => figures.filter((figure) => figure != null).sort((a, b) => a - b);
  const values = sorted(seen), edges = sorted([...values, ...band.flat(), ...fan.flat()]);
  const span = values.at(-1) - values[0];
  if (!(span > 0)) return undefined;
  const lowest = Math.max(edges[0], values[0] - span / 2), highest = Math.min(edges.at(-1), values.at(-1) + span / 2);
  return [lowest - span / 20, highest + span / 20];
}

// A zoom outlasts new ticks for as long as `subject` stays the same.
export function drawChart(holder, chart, value, subject) {
  const time = axisOfTime(chart, value.seen.length, value.fan[0].length);
  const volatility = {
    x: time.past, y: value.volatility, name: "volatility", yaxis: "y2", showlegend: false,
    mode: "lines", line: { color: "#6b4fa1", width: 1.5 }, fill: "tozeroy", fillcolor: "rgba(107, 79, 161, .1)",
  };
  const panel = (text, domain, more) =>
    ({ title: { text, standoff: 8 }, domain, gridcolor: GRID, zeroline: false, automargin: true, ...more });
  const legend = (y) => ({ orientation: "h", x: 0, y, yanchor: "bottom", traceorder: "normal", bgcolor: "rgba(0,0,0,0)" });
  const layout = {
    uirevision: subject, hovermode: "x unified", hoversubplots: "axis",
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    margin: { l: 60, r: 10, t: 30, b: 45 },
    legend: legend(1), legend2: legend(0.15),
    xaxis: { type: time.type, anchor: "y3", title: { text: time.title, standoff: 6 }, gridcolor: GRID, zeroline: false },
    yaxis: panel("value", [0.43, 1], { range: rangeOf(value) }),
    yaxis2: panel("volatility", [0.23, 0.39], { rangemode: "tozero" }),
    yaxis3: panel("regimes", [0, 0.15], { range: [0, 1], tickformat: ".0%", fixedrange: true }),
  };
  const traces = [...tickTraces(chart, value, time), volatility, ...regimeTraces(chart, time)];
  Plotly.react(holder, traces, layout, { responsive: true, displayModeBar: false });
}
