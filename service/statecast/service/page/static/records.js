// What has happened to a stream, and what it now holds: its incidents, changes and states.

import { linkWith } from "./address.js";
import { html } from "./dom.js";
import { around, departure } from "./incidents.js";
import { number, score, writerFor } from "./numbers.js";
import { briefly, duration, timeOf } from "./times.js";

const CONTEXT_TICKS = 60;

const zoomLink = (stretch, key, text) =>
  html("a", { href: linkWith({ from: null, to: null, last: null, ...stretch }), "data-key": key, class: "zooms" }, text);

const section = (id, title, rows) => rows.length > 0 && html("section", { id }, html("h2", {}, title), html("div", { class: "box" }, rows));

export function status({ incidents, last, grain, warnings }) {
  const open = incidents.find((one) => one.open);
  const since = open?.start != null && ` since ${grain === "time" ? briefly(open.start) : timeOf(open.start, grain)}, for ${duration(last.x - open.start)}`;
  const said = [
    open && html("span", { class: "alarm" }, html("b", {}, "In an incident", since, "."), " It ", departure(open), "."),
    !last && html("span", { class: "box" }, "There are no ticks to show yet."),
    ...warnings.map((warning) => html("span", { class: "warning" }, warning)),
  ].filter(Boolean);
  return said.length ? said : null;
}

function incidentRow(one, { grain, last, spacing }) {
  const dated = one.start != null && grain !== "tick", name = `Incident ${one.number}`;
  return html("div", { class: "row" },
    dated ? zoomLink(around(one, last.x, CONTEXT_TICKS * spacing), name, timeOf(one.start, grain)) : html("span", {}, name),
    html("span", { class: "departure" }, departure(one), `, peak score ${score(one.peak_score)}`),
    one.open ? html("span", { class: "tag alarm" }, "open") : dated && html("span", { class: "when" }, duration(one.end - one.start)));
}

function changeRow({ made, text, from, to }, { grain, spacing }, place) {
  const margin = Math.max(CONTEXT_TICKS * spacing, to - from);
  const where = from != null && (from === to ? timeOf(from, grain) : `${timeOf(from, grain)} to ${timeOf(to, grain)}`);
  return html("div", { class: "row" },
    where && zoomLink({ from: from - margin, to: to + margin }, `change ${place}`, where),
    html("span", { class: "departure" }, text), made != null && html("span", { class: "when" }, `made ${briefly(made)}`));
}

function stateRow({ name, label, mean, stddev }) {
  return html("div", { class: "row" },
    html("a", { href: linkWith({ state: name }), "data-key": name, class: "zooms" }, label),
    html("span", { class: "when" }, html("b", {}, writerFor(mean, 0, stddev)(mean)), stddev != null && ` ± ${number(stddev, 2)}`));
}

export const records = (stream) => [
  section("incidents", "Incidents", stream.incidents.map((one) => incidentRow(one, stream))),
  section("changes", "Amendments and changes of model", stream.changes.map((one, place) => changeRow(one, stream, place))),
  section("states", "States now, with their standard deviations", stream.states.map(stateRow)),
];

// These links change the chart, which may be out of sight.
addEventListener("click", ({ target }) => target.matches(".zooms") && scrollTo(0, 0));
