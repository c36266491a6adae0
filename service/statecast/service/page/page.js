// Finds streams, and keeps the chosen one up to date. A user's text is only ever set as text.

import { SURPRISING, drawChart } from "./chart.js";

const STREAM_PAUSE = 1000, LIST_PAUSE = 5000;
const POOR_COVERAGE = 0.8;

const byId = (id) => document.getElementById(id);
const chosen = () => new URLSearchParams(location.hash.slice(1)).get("stream");
const linkTo = (stream) => `#${new URLSearchParams({ stream })}`;
let shown = {}, listed = "";

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

async function ask(path, parameters) {
  // From the origin, because fetch refuses an address that holds a password.
  const url = new URL(`api/${path}?${new URLSearchParams(parameters)}`, location.origin + location.pathname);
  const response = await fetch(url).catch(() => {
    throw new Error("The server does not answer, so this may be out of date.");
  });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

function report(error) {
  Object.assign(byId("trouble"), { textContent: error?.message ?? "", hidden: !error });
}

async function updateList() {
  const find = byId("find").value;
  const { streams, more } = await ask("streams", { find });
  if (find !== byId("find").value) return;
  if (!chosen() && streams.length) location.replace(linkTo(streams[0]));
  const none = find ? "No stream matches." : "No streams yet. Try: statecast send FILE --stream ID";
  byId("listed").textContent = more ? "There are more: type to narrow them." : streams.length ? "" : none;
  if (listed === JSON.stringify([streams, chosen()])) return;
  listed = JSON.stringify([streams, chosen()]);
  byId("streams").replaceChildren(...streams.map((id) =>
    element("li", {}, element("a", { href: linkTo(id), ariaCurrent: String(id === chosen()) }, id))));
}

async function updateStream() {
  const id = chosen();
  if (id !== shown.id) start(id);
  if (!id) return;
  const { version, age, chart } = await ask("stream", { id, version: shown.version ?? "" });
  if (id !== shown.id) return;
  report(null);
  if (chart) {
    shown = { id, version, chart };
    draw();
  }
  if (!shown.chart) return;
  const { kind, transform, tick_count, warming_up } = shown.chart;
  byId("about").textContent = [
    kind, transform !== "none" && transform, `${tick_count.toLocaleString("en")} ticks`,
    `updated ${duration(age)} ago`, warming_up && "warming up",
  ].filter(Boolean).join(" · ");
}

function start(id) {
  shown = { id };
  document.title = id ? `${id} · statecast` : "statecast";
  byId("name").textContent = id ?? "";
  for (const part of ["about", "figures", "value"]) byId(part).replaceChildren();
  byId("value").hidden = true;
  Plotly.purge(byId("chart"));
}

function draw() {
  const { id, chart } = shown, menu = byId("value");
  if (menu.length !== chart.values.length) {
    menu.replaceChildren(...chart.values.map(({ name }) => element("option", {}, name)));
  }
  menu.hidden = chart.values.length < 2;
  const value = chart.values[menu.selectedIndex];
  byId("figures").replaceChildren(...figuresOf(chart, value).map(([name, figure, note, warning]) =>
    element("div", { className: warning ? "warning" : "" },
      element("dt", {}, name), element("dd", {}, figure, element("small", {}, note)))));
  drawChart(byId("chart"), chart, value, `${id} ${value.name}`);
}

function figuresOf(chart, { seen, band, fan, volatility, coverage, skill }) {
  const score = chart.anomaly_scores.at(-1);
  const [regime, probabilities] = chart.regimes.reduce((a, b) => (b[1].at(-1) > a[1].at(-1) ? b : a));
  const range = (lower, upper) => (lower == null ? "" : `${number(lower)} to ${number(upper)}`);
  const odds = score > 1 && score < 9 ? `once in ${number(10 ** score, 2)} ticks` : "3 is once in 1,000";
  return [
    ["Last value", number(seen.at(-1)), range(band[0].at(-1), band[2].at(-1))],
    ["Next", number(fan[2][0]), range(fan[0][0], fan[4][0])],
    ["Volatility", number(volatility.at(-1), 3), "one step ahead"],
    ["Anomaly score", score?.toFixed(1) ?? "–", odds, score >= SURPRISING],
    ["Regime", regime.replaceAll("_", " "), `${percent(probabilities.at(-1))} likely`],
    ["Band held", percent(coverage), "the aim is 90%", coverage != null && coverage < POOR_COVERAGE],
    ["Skill", percent(skill), "vs. random walk", skill < -0.05],
  ];
}

function number(figure, digits = 5) {
  if (figure == null) return "–";
  const size = Math.abs(figure);
  const notation = size >= 1e9 || (size > 0 && size < 1e-4) ? "scientific" : "standard";
  return figure.toLocaleString("en", { maximumSignificantDigits: digits, notation });
}

function percent(share) {
  return share == null ? "–" : `${Math.round(100 * share) || 0}%`;
}

function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([s]) => seconds >= 2 * s) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

async function repeat(update, pause) {
  do {
    await update().catch(report);
    do await new Promise((wake) => setTimeout(wake, pause)); while (document.hidden);
  } while (true);
}

byId("find").addEventListener("input", () => updateList().catch(report));
byId("value").addEventListener("change", draw);
addEventListener("hashchange", () => Promise.all([updateStream(), updateList()]).catch(report));
repeat(updateList, LIST_PAUSE);
repeat(updateStream, STREAM_PAUSE);
