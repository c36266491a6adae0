// Times as text, in the reader's zone or in UTC. They come as unix milliseconds.
// A stream's grain says what its ticks are dated by: "time", "day", "month", "quarter", "year",
// or, if they have no times, "tick".

import { html } from "./dom.js";
import { number } from "./numbers.js";

export const SECOND = 1000, MINUTE = 60 * SECOND, HOUR = 60 * MINUTE, DAY = 24 * HOUR, YEAR = 365.25 * DAY;
export const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

let inUtc = false;

export function useUtc(wanted) {
  inUtc = wanted;
}

export const zoneName = () => (inUtc ? "UTC" : new Intl.DateTimeFormat("en", { timeZoneName: "short" })
  .formatToParts().find(({ type }) => type === "timeZoneName").value);

// Dates are the same in every zone.
export const offset = (time, grain = "time") =>
  (inUtc || grain !== "time" ? 0 : -new Date(time).getTimezoneOffset() * MINUTE);

// A date whose UTC fields are those of the clock on the wall.
export const wall = (time, grain) => new Date(time + offset(time, grain));

export const clockTime = (time, seconds = false) => wall(time).toISOString().split("T")[1].slice(0, seconds ? 8 : 5);

export const dayOf = (date) => `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;

export function timeOf(time, grain = "time") {
  if (grain === "tick") return `tick ${number(time)}`;
  const date = wall(time, grain), year = date.getUTCFullYear(), month = date.getUTCMonth();
  if (grain === "year") return String(year);
  if (grain === "quarter") return `${year} Q${Math.floor(month / 3) + 1}`;
  if (grain === "month") return `${MONTHS[month]} ${year}`;
  if (grain === "day") return `${dayOf(date)} ${year}`;
  const thisYear = year === wall(Date.now()).getUTCFullYear();
  return `${dayOf(date)}${thisYear ? "" : ` ${year}`}, ${clockTime(time, Math.floor(time / SECOND) % 60 !== 0)}`;
}

// Without the date if that is today's.
export function briefly(time) {
  const day = (moment) => Math.floor(wall(moment) / DAY);
  return day(time) === day(Date.now()) ? clockTime(time) : timeOf(time - (time % MINUTE));
}

export function duration(span) {
  const units = [[YEAR, "years"], [DAY, "days"], [HOUR, "h"], [MINUTE, "min"]];
  const [size, unit] = units.find(([one]) => span >= 2 * one) ?? [SECOND, "s"];
  return `${Math.floor(Math.max(0, span) / size)} ${unit}`;
}

// It counts on by this computer's clock, whether or not the server answers.
export const ago = (seconds, at = Date.now()) =>
  html("span", { "data-since": at - seconds * SECOND }, `${duration(Date.now() - at + seconds * SECOND)} ago`);

setInterval(() => {
  for (const one of document.querySelectorAll("[data-since]")) {
    const text = `${duration(Date.now() - one.dataset.since)} ago`;
    if (one.textContent !== text) one.textContent = text;
  }
}, SECOND);
