// A small chart of a stream's last ticks: the values, their band, and any incident in red.

import { svg } from "./dom.js";

const WIDTH = 160, HEIGHT = 32, MARGIN = 2;

export function spark(ticks) {
  const frame = { class: "spark", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" };
  const known = (figures) => figures.filter((figure) => figure != null);
  if (!ticks || !known(ticks.value).length) return svg("svg", frame);
  const { value, lower, upper, incident } = ticks;
  // The latest band takes at most half the height, so that mere noise looks small. A stream's
  // first bands can be far too wide for the frame.
  const [under, over] = [lower.at(-1), upper.at(-1)], room = (over - under) / 2;
  const framed = known([...value, ...(under == null || over == null ? [] : [under - room, over + room])]);
  const low = Math.min(...framed), span = Math.max(...framed) - low;
  const point = (figure, place) => {
    const height = span ? Math.min(1, Math.max(0, (figure - low) / span)) : 0.5;
    const across = value.length > 1 ? place / (value.length - 1) : 1;
    return `${(MARGIN + across * (WIDTH - 2 * MARGIN)).toFixed(1)},${(HEIGHT - MARGIN - height * (HEIGHT - 2 * MARGIN)).toFixed(1)}`;
  };
  const points = (figures) => known(figures.map((figure, place) => (figure == null ? null : point(figure, place))));
  const line = (drawn) => value.map((figure, place) => {
    if (figure == null || !drawn(place)) return "";
    return value[place - 1] != null && drawn(place - 1) ? `L${point(figure, place)}` : `M${point(figure, place)}h0`;
  }).join("");
  return svg("svg", frame,
    svg("polygon", { class: ticks.usual ? "usual" : "predicted", points: [...points(upper), ...points(lower).reverse()].join(" ") }),
    svg("path", { d: line(() => true) }),
    svg("path", { class: "away", d: line((place) => incident[place]) }));
}
