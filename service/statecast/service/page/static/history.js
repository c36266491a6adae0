// The ticks in view, and their states. A long stretch is read once, and after that only its new ticks are.

import { ask } from "./server.js";

const MOST_ADDED = 500, OLDEST = 120_000;

let held = {};

export async function loadHistory(stream, part, { from, to, last, state }, signal) {
  const subject = JSON.stringify([part.id, part.value, from, to, last, state, stream.kind, stream.changes[0]]);
  const reusable = held.subject === subject && held.ticks.thinned && Date.now() - held.read < OLDEST;
  const longer = reusable && await extended(held.ticks, part, signal);
  if (longer && longer.x.length - held.length <= MOST_ADDED) {
    held.ticks = longer;
  } else {
    const [ticks, states] = await Promise.all([ask("history", part, signal), ask("states", { ...part, state }, signal)]);
    const workings = { ...states, partial: states.x[0] > ticks.x[0] };
    held = { subject, ticks, workings, length: ticks.x.length, read: Date.now() };
  }
  return held;
}

// Null if the last tick that we hold is no longer there, as when the stream was made anew.
async function extended(ticks, part, signal) {
  const end = ticks.x.at(-1), tail = await ask("history", { ...part, from: end }, signal);
  const next = tail.x.findLastIndex((x) => x === end) + 1;
  if (!next || tail.thinned || tail.value[next - 1] !== ticks.value.at(-1)) return null;
  const joined = Object.entries(ticks).map(([name, column]) =>
    [name, Array.isArray(column) ? column.concat(tail[name].slice(next)) : column]);
  return { ...Object.fromEntries(joined), count: ticks.count + tail.x.length - next };
}
