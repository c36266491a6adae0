// The search box. Typing narrows the table, and Enter opens the best match.

import { address, go, linkTo, linkWith } from "./address.js";
import { byId } from "./dom.js";
import { ask } from "./server.js";
import { tableWanted } from "./table.js";

const TYPING = 150;

const box = byId("find");
let timer, opening;

function search() {
  const find = box.value.trim();
  if (address().stream) go(linkTo({ find }));
  else go(linkWith({ find, offset: null }), { replace: true });
}

async function openBest() {
  clearTimeout(timer);
  search();
  const wanted = tableWanted();
  if (!wanted.find) return;
  opening = new AbortController();
  // The table says so if the server does not answer.
  const answer = await ask("streams", wanted, opening.signal).catch(() => null);
  const stream = answer?.exact ?? answer?.streams[0]?.id;
  if (stream) go(linkTo({ stream }));
}

export function showSearch() {
  opening?.abort();
  const find = address().find ?? "";
  if (box.value.trim() !== find) box.value = find;
}

box.addEventListener("input", () => {
  clearTimeout(timer);
  timer = setTimeout(search, TYPING);
});
box.addEventListener("keydown", ({ key, isComposing }) => key === "Enter" && !isComposing && openBest());
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === box || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  box.focus();
});
