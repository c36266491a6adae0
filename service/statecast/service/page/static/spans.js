// The stretches of a chart in which a stream was in an incident.
// Its history has them as they were issued, and its own list as they stand after any corrections.

const LISTED = 16;  // the most that a stream lists

function issued({ x, incident }) {
  const found = [];
  incident.forEach((number, place) => {
    if (number && number !== incident[place - 1]) found.push({ number, start: x[place] });
    if (number) found.at(-1).end = x[place + 1] ?? x[place];
  });
  return found;
}

export function incidentSpans({ incidents, changes, grain, last }, ticks) {
  const runs = issued(ticks), numbers = incidents.map(({ number }) => number);
  if (!changes.length) return { standing: runs, withdrawn: [] };
  const dated = grain === "tick" ? [] : incidents.filter(({ start }) => start != null);
  const stands = ({ number }) => numbers.includes(number) || (numbers.length === LISTED && number < Math.min(...numbers));
  const listed = dated.map(({ start, end }) => ({ start, end: end ?? last.x }))
    .filter(({ start, end }) => end >= ticks.x[0] && start <= ticks.x.at(-1));
  return {
    standing: [...runs.filter((run) => stands(run) && !dated.some(({ number }) => number === run.number)), ...listed],
    withdrawn: runs.filter((run) => !stands(run)),
  };
}
