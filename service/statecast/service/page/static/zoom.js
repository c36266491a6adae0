// Which stretch of a stream is in view. It lies in the address: `from` and `to`, or `last`.

import { address, go, linkWith, numberIn } from "./address.js";
import { byId, html, show } from "./dom.js";
import { number } from "./numbers.js";
import { DAY, HOUR, YEAR } from "./times.js";

const SPANS = [[HOUR, "1 h"], [6 * HOUR, "6 h"], [DAY, "24 h"], [7 * DAY, "7 d"], [30 * DAY, "30 d"], [YEAR, "1 y"], [10 * YEAR, "10 y"]];
const COUNTS = [100, 1000, 10_000, 100_000].map((count) => [count, number(count)]);
const LEAST_TICKS = 8, MOST_CHOICES = 4;
const FORECAST_SHARE = 0.15;

// A vertical zoom is the reader's own, and no new tick moves it. Zooming out ends it.
export const vertical = { range: null };

let current;

const stretchLink = (stretch) => linkWith({ from: null, to: null, last: null, ...stretch });

export const wholeLink = () => stretchLink({});

// `from` and `to` bound the ticks, and `range` is the axis, which has room for the forecast.
export function stretchOf(view, { first, last: tick, forecast, spacing }) {
  if (!tick) return {};
  let [from, to, last] = [view.from, view.to, view.last].map(numberIn);
  if (last > 0) [from, to] = [tick.x - last, undefined];
  if (from >= to) [from, to] = [];
  const start = Math.max(from ?? first, first), reach = Math.max(FORECAST_SHARE * (tick.x - start), 2 * spacing);
  const end = Math.max(forecast.x[0] ?? tick.x, Math.min(forecast.x.at(-1) ?? tick.x, tick.x + reach));
  const margin = Math.max((end - start) / 200, spacing / 4);
  const range = [from > first ? from : start - margin, Math.min(to ?? Infinity, Math.max(end + margin, start + spacing))];
  return { from, to, last, range, zoomed: from !== undefined || to !== undefined };
}

export function showRanges(stream, stretch) {
  current = { stream, stretch };
  const { grain, spacing, first, last: tick } = stream;
  const spans = (grain === "tick" ? COUNTS : SPANS).filter(([span]) => span >= LEAST_TICKS * spacing && span < tick.x - first);
  const choice = (last, label, chosen) =>
    html("a", { href: stretchLink({ last }), "data-key": label, "aria-current": chosen && "true" }, label);
  show(byId("ranges"), spans.slice(0, MOST_CHOICES).map(([span, label]) => choice(span, label, span === stretch.last)),
    choice(null, "All", !stretch.zoomed));
}

export function zoomTo(from, to) {
  const { first, last: tick, spacing } = current.stream;
  const missing = Math.max(0, 2 * spacing - (to - from)) / 2;
  [from, to] = [Math.floor(from - missing), Math.ceil(to + missing)];
  // A stretch that reaches the last tick follows the stream.
  if (to >= tick.x && from < tick.x) go(from <= first ? wholeLink() : stretchLink({ last: Math.ceil(tick.x - from) }));
  else go(stretchLink({ from, to }));
}

export function showAll() {
  vertical.range = null;
  go(wholeLink(), { replace: !current.stretch.zoomed });
}

// `centre` is the place that the reader has picked, if any.
export function move(how, centre) {
  const { first, last: tick } = current.stream;
  const { range } = stretchOf(address(), current.stream);
  const from = Math.max(range[0], first), to = Math.min(range[1], tick.x);
  const span = (to > from ? to - from : range[1] - range[0]) * { in: 0.5, out: 2, earlier: 1, later: 1 }[how];
  const middle = (from + to) / 2 + ({ earlier: -span / 2, later: span / 2 }[how] ?? 0);
  const wanted = how === "in" ? centre ?? (to === tick.x ? to : middle) : middle;
  const start = Math.max(first, Math.min(wanted - span / 2, tick.x - span));
  if (how === "out") vertical.range = null;
  zoomTo(start, start + span);
}

byId("ranges").addEventListener("click", (event) => {
  if (!event.target.href || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  vertical.range = null;
  go(event.target.getAttribute("href"));
});
