// The table of streams. The server searches, orders and pages it.

import { address, go, linkTo, linkWith, numberIn } from "./address.js";
import { breakable, byId, html, show, showMenu } from "./dom.js";
import { SURPRISING, counted, number, score } from "./numbers.js";
import { spark } from "./spark.js";
import { ago } from "./times.js";

const flagged = (text, alarming) => html("span", { class: alarming ? "flag" : null }, text);

const FIGURES = [
  ["value", "Last value", (row) => number(row.value)],
  ["usual", "Usual", (row) => number(row.usual)],
  ["forecast", "Next", (row) => number(row.forecast)],
  ["volatility", "Volatility", (row) => number(row.volatility, 3)],
  ["anomaly_score", "Anomaly", (row) => flagged(score(row.anomaly_score), row.anomaly_score >= SURPRISING)],
  ["incident_score", "Incident score", (row) => flagged(score(row.incident_score), row.incident)],
  ["age", "Updated", (row) => (row.age == null ? "–" : ago(row.age))],
];
const ORDERS = [["severity", "Most unusual first"], ["stream_id", "Name"], ...FIGURES];

export function tableWanted() {
  const { find, order: asked, reversed, offset } = address();
  const order = ORDERS.some(([name]) => name === asked) ? asked : "severity";
  const descending = (order !== "stream_id") !== Boolean(reversed);
  return { find: find?.trim(), order, descending, offset: Math.max(0, Math.floor(numberIn(offset) ?? 0)) };
}

function heading(name, label, { order, descending }) {
  const sorted = name === order, reversed = sorted && !address().reversed ? 1 : null;
  return html("th", { scope: "col", class: classOf(name, order), "aria-sort": sorted && (descending ? "descending" : "ascending") },
    html("a", { href: linkWith({ order: name, reversed, offset: null }), "data-key": `order ${name}` }, label));
}

// A phone has room for one figure: that of the order, or else the value.
function classOf(name, order) {
  if (name === "stream_id") return "name";
  return name === (FIGURES.some(([one]) => one === order) ? order : "value") ? "figure" : "figure wide";
}

function rowOf(row, order) {
  return html("tr", {},
    html("th", { scope: "row", class: "name" },
      row.incident > 0 && html("span", { class: "dot", role: "img", "aria-label": "In an incident:", title: "In an incident" }),
      html("a", { href: linkTo({ stream: row.id }), "data-key": `stream ${row.id}` }, breakable(row.id))),
    html("td", { class: "trend" }, spark(row.ticks)),
    FIGURES.map(([name, , cell]) => html("td", { class: classOf(name, order) }, cell(row))));
}

function pages({ total, offset, page_size: size, streams }) {
  const link = (label, to, possible) =>
    html("a", { href: linkWith({ offset: possible ? to : offset }), "data-key": label, "aria-disabled": !possible && "true" }, label);
  return total > size && [
    html("span", { class: "faint" }, `${number(offset + 1)}–${number(offset + streams.length)}`),
    html("span", { class: "choices" },
      link("Previous", Math.max(0, offset - size), offset > 0), link("Next", offset + size, offset + size < total)),
  ];
}

export function showTable(answer, wanted) {
  const { total, streams } = answer, { find, order } = wanted;
  byId("all").hidden = !total && !find;
  const matching = total ? `${counted(total, "stream")} ${total === 1 ? "matches" : "match"}` : "No stream matches";
  show(byId("total"), find ? `${matching} “${find}”` : counted(total, "stream"));
  showMenu(byId("order"), ORDERS, order);
  byId("streams").parentNode.hidden = byId("order").hidden = !total;
  show(byId("streams"),
    html("thead", {}, html("tr", {},
      heading("stream_id", "Stream", wanted), html("th", { scope: "col", class: "trend" }, "Last ticks"),
      FIGURES.map(([name, label]) => heading(name, label, wanted)))),
    html("tbody", {}, streams.map((row) => rowOf(row, order))));
  for (const place of ["pages", "pages-below"]) show(byId(place), pages(answer));
}

byId("order").addEventListener("change", ({ target }) => go(linkWith({ order: target.value, reversed: null, offset: null })));
byId("pages-below").addEventListener("click", ({ target }) => target.href && byId("all").scrollIntoView());
