// The keyboard. Keys are known by their place, so they sit the same on every layout.

import { AXES, along } from "./axes.js";

const TWISTS = new Map(
  AXES.flatMap((axis) => [1, -1].map((sign, i) => [`Key${axis.keys[i]}`, along(axis, sign)])),
);

export function listenToKeys(driver) {
  addEventListener("keydown", (event) => {
    const { code } = event;
    if (code === "Space" || code === "Escape") {
      event.preventDefault();
      if (!event.repeat) driver.estop();
    } else if (event.ctrlKey || event.metaKey || event.altKey) {
      driver.letGo(); // A shortcut can swallow the release of a held key.
    } else if (!event.repeat) {
      if (TWISTS.has(code)) driver.hold(code, { twist: TWISTS.get(code) });
      if (code === "KeyH") driver.hold(code, { once: "home" });
      if (code === "KeyC") driver.grip(0);
      if (code === "KeyV") driver.grip(1);
    }
  });
  addEventListener("keyup", (event) => {
    if (event.code === "Space") event.preventDefault(); // It would click the focused button.
    driver.release(event.code);
  });
  addEventListener("contextmenu", () => driver.letGo());
}
