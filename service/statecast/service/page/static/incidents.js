// The fleet's incidents in their groups: those that are open, and those that have ended.

import { linkTo } from "./address.js";
import { marks } from "./axis.js";
import { breakable, html } from "./dom.js";
import { counted, number, writer } from "./numbers.js";
import { spark } from "./spark.js";
import { HOUR, ago, briefly, duration } from "./times.js";

// The stretch of a chart that shows an incident, with what led up to it.
export function around({ start, end }, now, least = 2 * HOUR) {
  if (start == null) return {};
  const margin = Math.max(least, 2 * ((end ?? now) - start));
  return end == null ? { last: Math.round(Math.max(0, now - start) + margin) } : { from: start - margin, to: end + margin };
}

export function departure({ direction, value, usual }) {
  const write = (figure) => writer(figure, Math.abs(value - usual), 3)(figure);
  return [direction === "above" ? "rose to " : "fell to ", html("b", {}, write(value)), `, usually ${write(usual)}`];
}

const streamLink = (id, key, view = {}) => html("a", { href: linkTo({ stream: id, ...view }), "data-key": key }, breakable(id));
const incidentLink = (one, now) => streamLink(one.id, `incident ${one.number} ${one.id}`, around(one, now));
const titleOf = ({ name, count }) => [name && [html("b", {}, breakable(name)), " · "], html("span", { class: "whole" }, `${counted(count, "stream")} together`)];
const leftOut = (count, noun) => count > 0 && html("p", { class: "row faint" }, `and ${counted(count, `more ${noun}`)}`);

// The first rows, and the rest behind a fold. There are `count` in all, not all of them listed.
function folded(rows, key, { count = rows.length, unfolded = 10 } = {}) {
  const rest = rows.slice(unfolded);
  return [rows.slice(0, unfolded), rest.length > 0 && html("details", { "data-key": `rest ${key}` },
    html("summary", { class: "row faint", "data-key": `more ${key}` }, `${number(count - unfolded)} more`),
    rest, leftOut(count - rows.length, "stream"))];
}

const box = (mood, title, note, rows) => html("article", { class: `box group ${mood}` },
  title && html("header", { class: "row" }, html("h3", {}, title), html("span", { class: "when" }, note)), rows);

const listed = (groups) => groups.reduce((sum, { count }) => sum + count, 0);

export function openIncidents({ groups, count }, now) {
  const since = ({ start }) => start != null && `since ${briefly(start)} · ${duration(now - start)}`;
  const row = (one, when) => html("div", { class: "row member" },
    incidentLink(one, now), spark(one.ticks), html("span", { class: "departure" }, departure(one)), html("span", { class: "when" }, when));
  const alone = groups.filter((group) => group.count === 1).map(({ incidents: [one] }) => row(one, since(one)));
  // With many groups, it matters more to see them all than their members.
  const together = groups.filter((group) => group.count > 1), unfolded = together.length > 2 ? 2 : 5;
  return [
    together.map((group) => box("alarm", titleOf(group), since(group),
      folded(group.incidents.map((one) => row(one)), group.name, { count: group.count, unfolded }))),
    alone.length > 0 && box("alarm", null, null, folded(alone, "alone")),
    leftOut(count - listed(groups), "open incident"),
  ];
}

export const silentStreams = ({ count, more, streams }) => count > 0 &&
  box("warning", html("b", {}, `${more ? "At least " : ""}${counted(count, "stream")} fell silent`), null,
    folded(streams.map(({ id, age }) => html("div", { class: "row" },
      streamLink(id, `silent ${id}`), html("span", { class: "when" }, "last tick ", ago(age)))), "silent", { count, unfolded: 5 }));

export const unreadableStreams = ({ count, streams }) => count > 0 &&
  box("warning", html("b", {}, `${counted(count, "stream")} cannot be read`), null,
    folded(streams.map(({ error }) => html("p", { class: "row" }, error)), "unreadable", { count, unfolded: 5 }));

export function closedIncidents({ groups, count }, since, now) {
  if (!count) return html("p", { class: "faint" }, "No incident ended in that time.");
  const share = (time) => 100 * Math.min(1, Math.max(0, (time - since) / (now - since)));
  const track = ({ start, end }) => html("span", { class: "track" },
    html("i", { style: `left: ${share(start).toFixed(1)}%; width: ${(share(end) - share(start)).toFixed(1)}%` }));
  const when = ({ start, end }) => html("span", { class: "when" }, `${briefly(start)} · ${duration(end - start)}`);
  const row = (one) => html("div", { class: "row past" },
    incidentLink(one, now), html("span", { class: "departure" }, departure(one)), track(one), when(one));
  const scale = marks(since, now, "time", 4).map(([time, label]) => html("span", { style: `left: ${share(time).toFixed(1)}%` }, label));
  return html("div", { class: "box" },
    html("div", { class: "row past scale", "aria-hidden": "true" }, html("span", { class: "track" }, scale)),
    folded(groups.map((group) => (group.count === 1 ? row(group.incidents[0]) : html("details", { "data-key": `group ${group.name} ${group.start}` },
      html("summary", { class: "row past", "data-key": `title ${group.name} ${group.start}` }, html("h3", {}, titleOf(group)), track(group), when(group)),
      group.incidents.map(row), leftOut(group.count - group.incidents.length, "stream")))), "closed"),
    leftOut(count - listed(groups), "incident"));
}
