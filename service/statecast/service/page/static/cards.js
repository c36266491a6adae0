// A stream's latest figures, as cards.

import { html } from "./dom.js";
import { SURPRISING, number, odds, percent, score, writerFor } from "./numbers.js";
import { NINETY } from "./panels.js";
import { timeOf } from "./times.js";

const POOR_COVERAGE = 0.8, POOR_SKILL = -0.05;

const card = (name, figure, note, mood) =>
  html("div", { class: `box ${mood || ""}` }, html("dt", {}, name), html("dd", {}, figure, html("small", {}, note)));

function banded(name, figure, lower, upper, { band = "90% band", digits } = {}) {
  const write = writerFor(figure, lower, upper, digits);
  return card(name, write(figure), lower != null && upper != null && [`${band} `, html("span", { class: "whole" }, `${write(lower)} to ${write(upper)}`)]);
}

export function cards({ last, forecast, grain, states, regime, coverage, skill }) {
  const [lower, , median, , upper] = forecast.quantiles.map((row) => row[0]), anomaly = last.anomaly_score;
  return [
    states.filter(({ featured }) => featured).map(({ label, mean, stddev }) =>
      banded(label, mean, stddev && mean - NINETY * stddev, stddev && mean + NINETY * stddev)),
    banded("Last value", last.value, last.lower, last.upper, { digits: 5 }),
    last.usual != null && banded("Usual", last.usual, last.usual_lower, last.usual_upper, { band: "usually" }),
    median != null && banded(grain === "tick" || !forecast.x.length ? "Next" : `Next, ${timeOf(forecast.x[0], grain)}`, median, lower, upper),
    card("Volatility", number(last.volatility, 3), "one step ahead"),
    card("Anomaly score", score(anomaly), anomaly > 1 ? odds(anomaly) : "3 is once in 1,000", anomaly >= SURPRISING && "warning"),
    regime && card("Regime", regime.name.replaceAll("_", " "), `${percent(regime.probability)} likely`),
    card("Band held", percent(coverage), "the aim is 90%", coverage != null && coverage < POOR_COVERAGE && "warning"),
    card("Skill", percent(skill), "against a random walk", skill < POOR_SKILL && "warning"),
  ];
}
