// What is said of the tick, or the step of the forecast, that the reader has picked.

import { html } from "./dom.js";
import { SURPRISING, counted, number, odds, percent, score, writerFor } from "./numbers.js";
import { timeOf } from "./times.js";

const listing = (title, rows, notes = []) => [
  html("b", {}, title),
  html("dl", {}, rows.filter(Boolean).map(([name, ...said]) => [html("dt", {}, name), html("dd", {}, said)])),
  notes.map((note) => html("p", {}, note)),
];

const between = (write, lower, upper) => lower != null && upper != null && `${write(lower)} to ${write(upper)}`;

export function readTick({ stream, ticks, workings }, place) {
  const at = (name) => ticks[name][place], x = at("x"), anomaly = at("anomaly_score");
  const write = writerFor(at("value") ?? at("predicted"), at("lower"), at("upper"), 5);
  const band = between(write, at("lower"), at("upper")), usual = between(write, at("usual_lower"), at("usual_upper"));
  const elsewhere = anomaly >= SURPRISING && !at("blamed") && stream.value_names.length > 1;
  const row = workings.x.indexOf(x), regimes = row < 0 ? [] : workings.regimes;
  const regime = regimes.length > 1 && regimes.reduce((a, b) => (b[1][row] > a[1][row] ? b : a));
  return listing(timeOf(x, stream.grain), [
    ["value", html("b", {}, at("value") == null ? "missing" : write(at("value")))],
    at("predicted") != null && ["predicted", write(at("predicted"))],
    band && ["90% band", band],
    usual && ["usual", usual],
    anomaly != null && ["anomaly score", score(anomaly), elsewhere ? ", not from this value" : anomaly >= 2 && `, ${odds(anomaly)}`],
    at("incident_score") != null && ["incident score", score(at("incident_score")), at("incident") > 0 && ", in an incident"],
    at("volatility") != null && ["volatility", number(at("volatility"), 3)],
    regime && ["regime", `${regime[0].replaceAll("_", " ")}, ${percent(regime[1][row])}`],
    ...[workings.beside, workings.chosen].map((state) =>
      state?.mean[row] != null && [state.label, writerFor(state.mean[row], 0, state.stddev[row])(state.mean[row])]),
  ], stream.changes.filter(({ from, to }) => from != null && from <= x && x <= to).map(({ text }) => text));
}

export function readStep({ stream: { forecast, grain } }, place) {
  const [lowest, low, median, high, highest] = forecast.quantiles.map((row) => row[place]);
  const write = writerFor(median, lowest, highest);
  return listing(`${timeOf(forecast.x[place], grain)}, ${counted(place + 1, "step")} ahead`, [
    ["forecast", html("b", {}, write(median))],
    ["50% band", between(write, low, high)],
    ["90% band", between(write, lowest, highest)],
  ]);
}
