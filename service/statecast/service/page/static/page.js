// Opens the view that the address names, and keeps the reader's place between views.

import { address } from "./address.js";
import { byId, show, withKey } from "./dom.js";
import { fleet } from "./fleet.js";
import { showSearch } from "./search.js";
import { stream } from "./stream.js";
import { useUtc, zoneName } from "./times.js";

let current, currentId, place = {};

function navigate() {
  const id = address().stream, view = id ? stream : fleet, before = current;
  const moved = before && (view !== before || id !== currentId);
  if (moved && before === fleet) place = { link: byId("back").hash, scroll: scrollY, key: document.activeElement.dataset.key };
  if (moved) before.close();
  [current, currentId] = [view, id];
  for (const one of [fleet, stream]) one.holder.hidden = one !== view;
  if (view === fleet) byId("back").href = location.hash || "#";
  showSearch();
  view.open();
  if (!moved) return;
  if (view === fleet && document.activeElement === byId("find")) return scrollTo(0, 0);
  const back = view === fleet && place.link === location.hash;
  const left = back && place.key && withKey(fleet.holder, place.key);
  (left || view.heading).focus({ preventScroll: true });
  scrollTo(0, back ? place.scroll : 0);
}

// A browser that is set to keep no data refuses its storage.
function remembered(action) {
  try {
    return action(localStorage);
  } catch {
    return null;
  }
}

function setZone(utc) {
  useUtc(utc);
  show(byId("zone"), zoneName());
  byId("zone").ariaPressed = String(utc);
  byId("zone").onclick = () => {
    remembered((storage) => storage.setItem("statecast.utc", utc ? "" : "1"));
    setZone(!utc);
    navigate();
  };
}

history.scrollRestoration = "manual";
setZone(Boolean(remembered((storage) => storage.getItem("statecast.utc"))));
addEventListener("hashchange", navigate);
navigate();
