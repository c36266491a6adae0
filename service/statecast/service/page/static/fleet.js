// The view of all streams: what is broken now, what happened earlier, and the table.

import { address, linkWith } from "./address.js";
import { byId, html, show } from "./dom.js";
import { closedIncidents, openIncidents, silentStreams, unreadableStreams } from "./incidents.js";
import { counted, number } from "./numbers.js";
import { Job } from "./polling.js";
import { ask } from "./server.js";
import { showTable, tableWanted } from "./table.js";
import { showWelcome } from "./welcome.js";

const PAUSE = 3000, HIDDEN_PAUSE = 60_000;  // the tab's title counts the open incidents
const SPANS = [[24, "24 hours"], [168, "7 days"], [720, "30 days"]];

const hoursWanted = () => (SPANS.find(([hours]) => hours === Number(address().hours)) ?? SPANS[0])[0];

function headline({ total, watched, open, silent, unreadable }) {
  if (!total) return ["", "No streams yet"];
  if (open.count) return ["alarm", `${number(open.count)} of ${counted(total, "stream")} ${open.count === 1 ? "is" : "are"} in an incident`];
  if (!watched) return ["", `${counted(total, "stream")}, with incidents off`];
  return [silent.count || unreadable.count ? "warning" : "good", `No open incident in ${counted(total, "stream")}`];
}

const overview = new Job(async (signal) => {
  const hours = hoursWanted(), answer = await ask("incidents", { hours }, signal);
  const { open, closed, silent, since, now } = answer, [mood, text] = headline(answer);
  byId("headline").className = mood;
  show(byId("headline"), text, silent.count > 0 && `, and ${number(silent.count)}${silent.more ? " or more" : ""} fell silent`);
  document.title = open.count ? `(${number(open.count)}) statecast` : "statecast";
  showWelcome(answer.sending);
  show(byId("open"), openIncidents(open, now), silentStreams(silent), unreadableStreams(answer.unreadable));
  byId("earlier").hidden = !answer.watched;
  show(byId("spans"), SPANS.map(([span, label]) =>
    html("a", { href: linkWith({ hours: span }), "aria-current": span === hours && "true" }, label)));
  show(byId("closed"), closedIncidents(closed, since, now));
}, PAUSE, HIDDEN_PAUSE);

const table = new Job(async (signal) => {
  const wanted = tableWanted();
  showTable(await ask("streams", wanted, signal), wanted);
}, PAUSE);

export const fleet = {
  holder: byId("fleet"),
  heading: byId("headline"),

  open() {
    const searching = Boolean(tableWanted().find);
    byId("fleet").classList.toggle("searching", searching);
    if (searching) overview.stop();
    else overview.start();
    table.start();
  },

  close() {
    overview.stop();
    table.stop();
  },
};
