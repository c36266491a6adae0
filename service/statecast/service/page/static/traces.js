// Lines, bands and dots as Plotly takes them, and the vertical range that shows them.

const GAP = 6;  // a line breaks where ticks are this many times further apart than usual

// `colour` is written as #rrggbb.
export const tinted = (colour, share) =>
  `rgba(${[1, 3, 5].map((place) => parseInt(colour.slice(place, place + 2), 16))}, ${share})`;

// Given the ticks' `spacing`, it breaks across a gap that is wide enough to see.
export function line(name, x, y, color, width, spacing) {
  const style = { name, mode: "lines", line: { color, width } };
  if (!spacing) return { ...style, x, y, connectgaps: true };
  const widest = Math.max(GAP * spacing, (x.at(-1) - x[0]) / 100), known = x.map((_, place) => place).filter((place) => y[place] != null);
  const points = known.flatMap((place, i) => (x[place] - x[known[i - 1]] > widest ? [null, place] : [place]));
  const column = (figures) => points.map((place) => (place == null ? null : figures[place]));
  return { ...style, x: column(x), y: column(y) };
}

export function ribbon(name, x, lower, upper, fillcolor) {
  const known = (figures) => figures.filter((_, place) => lower[place] != null && upper[place] != null);
  const edge = { x: known(x), mode: "lines", line: { width: 0 } };
  return [{ ...edge, y: known(lower), name: `${name}, lower` }, { ...edge, y: known(upper), name, fill: "tonexty", fillcolor }];
}

export const dots = (name, x, y, chosen, marker) => ({ name, x: x.filter(chosen), y: y.filter(chosen), mode: "markers", marker });

// Every value is in the frame. Bands are too, but for those far wider than the values, as a
// stream's first ones are.
export function framing(values, bands) {
  const sorted = (figures) => Float64Array.from(figures.filter((figure) => figure != null)).sort();
  const edges = sorted(bands), seen = sorted(values), inner = seen.length ? seen : edges;
  if (!inner.length) return [0, 1];
  const [least, most] = [inner[0], inner.at(-1)], span = most - least || Math.abs(most) / 10 || 1;
  const edge = (share) => edges[Math.round(share * (edges.length - 1))] ?? least;
  const low = Math.min(least, edge(0.15), Math.max(edge(0.01), least - span / 2));
  const high = Math.max(most, edge(0.85), Math.min(edge(0.99), most + span / 2));
  const margin = (high - low || span) / 20;
  return [low - margin, high + margin];
}
