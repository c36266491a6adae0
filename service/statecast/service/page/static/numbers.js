// Numbers as text.

export const SURPRISING = 3;  // an anomaly score of once in 1,000 ticks

const formats = new Map();
const decimalsFor = (number, digits) => (number ? digits - 1 - Math.floor(Math.log10(Math.abs(number))) : 0);

// A way to write numbers near `size` that never rounds whole digits, and tells apart two that
// differ by a small part of `spread`.
export function writer(size, spread = 0, digits = 5) {
  const decimals = Math.max(0, decimalsFor(size, digits), decimalsFor(spread, 3));
  const shown = Math.max(digits, Math.min(15, decimalsFor(spread, 3) - decimalsFor(size, 0)));
  return (number) => {
    if (number == null) return "–";
    if (number && (Math.abs(number) >= 1e15 || decimals > 12)) return number.toExponential(shown - 1).replace(/\.?0+e/, "e");
    const most = Math.min(decimals, 12);
    if (!formats.has(most)) formats.set(most, new Intl.NumberFormat("en", { maximumFractionDigits: most }));
    return formats.get(most).format(number).replace(/^-0$/, "0");
  };
}

// For a figure and its band, which then round alike. An estimate needs fewer digits than a value.
export function writerFor(figure, lower, upper, digits = 3) {
  const spread = lower == null || upper == null ? 0 : upper - lower;
  return writer(Math.max(Math.abs(figure ?? 0), spread), spread, spread ? digits : 5);
}

export const number = (figure, digits = 4) => writer(figure, 0, digits)(figure);

export const score = (figure) => (figure == null ? "–" : figure < 100 ? figure.toFixed(1) : number(figure, 3));

export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share) || 0}%`);

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const odds = (anomaly) =>
  (anomaly >= 9 ? "rarer than once in a billion" : `once in ${number(Number((10 ** anomaly).toPrecision(2)))} ticks`);
