// How to send a first stream, to this very server.

import { byId, show } from "./dom.js";

export function showWelcome(sending) {
  byId("welcome").hidden = !sending;
  if (!sending) return;
  const { stream, host, port, tls, tokens } = sending;
  const flags = `--stream ${stream} --server ${host ?? location.hostname}:${port}${tls ? " --tls" : ""}`;
  show(byId("first-command"), `printf 'latency\\n102\\n98\\n101\\n99\\n103\\n' | statecast send - ${flags}`);
  show(byId("first-note"), "In place of the - you can name a CSV or Excel file.",
    tokens && " Put a token that may write in STATECAST_TOKEN first.");
}
