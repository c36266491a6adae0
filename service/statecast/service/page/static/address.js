// What is shown is written after the address's "#", so that any view can be shared.

export const address = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export const parameters = (given) =>
  new URLSearchParams(Object.entries(given).filter(([, value]) => value != null && value !== ""));

export const linkTo = (view) => `#${parameters(view)}`;

export const linkWith = (changes) => linkTo({ ...address(), ...changes });

export function go(link, { replace = false } = {}) {
  // Not by `location`, which scrolls to the top when nothing follows the "#".
  history[replace ? "replaceState" : "pushState"](null, "", location.href.split("#")[0] + link);
  dispatchEvent(new Event("hashchange"));
}

// A number from the address, which anyone can have typed.
export const numberIn = (text) => (text && Number.isFinite(Number(text)) ? Number(text) : undefined);
