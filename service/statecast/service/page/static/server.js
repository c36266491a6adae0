// Asking the server, and saying in plain words why it gave no answer.

import { parameters } from "./address.js";

const GIVE_UP = 40_000;

export class Trouble extends Error {
  constructor(message, { gone = false } = {}) {
    super(message);
    this.gone = gone;  // the server itself says that there is no such thing
  }
}

export async function ask(path, given, signal) {
  // From the origin, because fetch refuses an address that holds a password.
  const url = new URL(`api/${path}?${parameters(given)}`, location.origin + location.pathname);
  let response, text;
  try {
    response = await fetch(url, { signal: AbortSignal.any([signal, AbortSignal.timeout(GIVE_UP)]) });
    text = await response.text();
  } catch {
    throw new Trouble("The server does not answer.");
  }
  signal.throwIfAborted();
  const body = parsed(text), reason = body?.error ?? body?.message;
  if (response.ok && body) return body;
  if (typeof reason === "string") throw new Trouble(`The server says: ${reason}.`, { gone: response.status === 404 });
  if (response.ok) throw new Trouble("Something other than statecast answered. Reload the page if you need to sign in.");
  const status = `${response.status} ${response.statusText}`.trim();
  throw new Trouble(`The server cannot be reached: a proxy or gateway answered ${status}.`);
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
