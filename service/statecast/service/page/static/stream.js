// The view of one stream: keeps its parts up to date.

import { address, go, linkWith } from "./address.js";
import { cards } from "./cards.js";
import { clearChart, drawChart, loadPlotly } from "./chart.js";
import { breakable, byId, html, show, showMenu } from "./dom.js";
import { loadHistory } from "./history.js";
import { counted, number } from "./numbers.js";
import { Job } from "./polling.js";
import { records, status } from "./records.js";
import { ask } from "./server.js";
import { ago, timeOf, zoneName } from "./times.js";
import { showRanges, stretchOf, wholeLink } from "./zoom.js";

const PAUSE = 1500;

let shown = {};

async function update(signal) {
  const view = address(), { stream: id, value } = view;
  const same = shown.link === location.hash;
  const answer = await ask("stream", { id, value, version: same ? shown.version : null }, signal).catch((error) => {
    if (error.gone) clear(id);
    throw error;
  });
  const stream = answer.stream ?? shown.stream;
  showAbout(stream, answer.age);
  if (!answer.stream) return;
  showSummary(stream);
  const stretch = stretchOf(view, stream), part = { id, value: stream.value, grain: stream.grain, from: stretch.from, to: stretch.to };
  if (stream.last && stretch.to < stream.first) {
    shown.notice = "Those ticks are no longer kept; a longer “keep” would hold them. Here is all that is kept. ";
    return go(wholeLink(), { replace: true });
  }
  const [{ ticks, workings }] = stream.last ? await Promise.all([loadHistory(stream, part, view, signal), loadPlotly()]) : [{}];
  signal.throwIfAborted();
  byId("figure").hidden = !stream.last;
  if (stream.last) showChart({ stream, ticks, workings, stretch });
  shown = { ...shown, id, stream, version: answer.version, link: location.hash };
}

function showAbout({ kind, transform, tick_count, warming_up }, age) {
  const facts = [kind, transform !== "none" && transform, counted(tick_count, "tick"), warming_up && "warming up"];
  show(byId("about"), `${facts.filter(Boolean).join(" · ")} · updated `, ago(age));
}

function showSummary(stream) {
  showMenu(byId("value"), stream.value_names.map((name) => [name, name]), stream.value);
  byId("value").hidden = stream.value_names.length < 2;
  const said = status(stream);
  show(byId("status"), said);
  byId("status").hidden = !said;
  show(byId("figures"), stream.last && cards(stream));
  show(byId("records"), records(stream));
}

function showChart(drawn) {
  const { stream, ticks, workings, stretch } = drawn, { grain } = stream;
  showRanges(stream, stretch);
  showMenu(byId("state"), workings.choices.map(([name, label]) => [name, `State: ${label}`]), workings.chosen?.name);
  byId("state").hidden = workings.choices.length < 2;
  drawChart(drawn);
  if (stretch.zoomed) shown.notice = null;
  const span = ticks.count < 2 ? "" : `, ${timeOf(ticks.x[0], grain)} to ${timeOf(ticks.x.at(-1), grain)}${grain === "time" ? ` ${zoneName()}` : ""}`;
  show(byId("shown"), shown.notice && html("b", {}, shown.notice),
    ticks.count ? `${counted(ticks.count, "tick")}${span}, with the figures as they were issued.` : "No ticks in this stretch.",
    ticks.thinned && " The highest, lowest and most surprising are drawn; zoom in for the rest.",
    workings.beside && " Each estimate of a state uses only the ticks up to it.",
    workings.partial && ` States and regimes are worked out for the last ${number(workings.count)} in view.`);
}

function clear(id) {
  shown = { id };
  show(byId("name"), id && breakable(id));
  for (const part of ["about", "figures", "records"]) show(byId(part));
  for (const part of ["value", "status", "figure"]) byId(part).hidden = true;
  clearChart();
}

const job = new Job(update, PAUSE);

export const stream = {
  holder: byId("stream"),
  heading: byId("name"),

  open() {
    const id = address().stream;
    if (id !== shown.id) clear(id);
    document.title = `${id} · statecast`;
    shown.link = null;
    loadPlotly().catch(() => null);  // the job tries again, and says if it fails
    job.start();
  },

  close() {
    job.stop();
    clear(null);
  },
};

for (const menu of ["value", "state"]) {
  byId(menu).addEventListener("change", ({ target }) => go(linkWith({ [menu]: target.value }), { replace: true }));
}
