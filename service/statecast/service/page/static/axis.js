// Where to mark an axis of time, and what to write there.

import { number } from "./numbers.js";
import { DAY, HOUR, MINUTE, MONTHS, SECOND, YEAR, clockTime, dayOf, offset, wall } from "./times.js";

const times = (unit, counts) => counts.map((count) => count * unit);
const SHORT_STEPS = [
  ...times(SECOND, [1, 5, 15, 30]), ...times(MINUTE, [1, 2, 5, 10, 15, 30]), ...times(HOUR, [1, 2, 3, 6, 12]),
  ...times(DAY, [1, 2, 7, 14]),
];
const MONTH_STEPS = [1, 3, 6, ...times(12, [1, 2, 5, 10, 20, 50, 100, 500])];
const LEAST_MONTHS = { month: 1, quarter: 3, year: 12 };
const MONDAY = 4 * DAY;

function multiples(from, to, step) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.max(0, Math.floor(to / step) - first + 1) }, (_, i) => (first + i) * step);
}

// Up to about `most` pairs of a place and its label.
export function marks(from, to, grain, most) {
  const least = (to - from) / most;
  if (grain === "tick") {
    const step = times(10 ** Math.floor(Math.log10(Math.max(1, least))), [1, 2, 5, 10]).find((one) => one >= least);
    return multiples(from, to, step).map((tick) => [tick, number(tick)]);
  }
  const [first, last] = [from, to].map((time) => wall(time, grain));
  const step = !LEAST_MONTHS[grain] && SHORT_STEPS.find((one) => one >= Math.max(least, grain === "day" ? DAY : 0));
  const dates = step ? byStep(first, last, step) : byMonths(first, last, least, grain);
  return dates.map(([shown, label]) => [shown - offset(shown - offset(shown, grain), grain), label])
    .filter(([time]) => time >= from && time <= to)
    .map(([time, label]) => [time, label ?? clockTime(time, step < MINUTE)]);
}

const byStep = (first, last, step) => multiples(first - MONDAY, last - MONDAY, step)
  .map((time) => [time + MONDAY, time % DAY ? null : dayOf(new Date(time + MONDAY))]);

function byMonths(first, last, least, grain) {
  const months = (date) => 12 * date.getUTCFullYear() + date.getUTCMonth();
  const step = MONTH_STEPS.find((one) => one >= Math.max(12 * least / YEAR, LEAST_MONTHS[grain] ?? 1)) ?? 12_000;
  return multiples(months(first), months(last), step).map((count) => {
    const year = Math.floor(count / 12), month = count % 12;
    const label = step >= 12 ? `${year}` : grain === "quarter" ? `${year} Q${month / 3 + 1}` : `${MONTHS[month]} ${year}`;
    return [Date.UTC(year, month), label];
  });
}
