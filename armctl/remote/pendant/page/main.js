// Puts the pendant together.

import { byId } from "./dom.js";
import { Driver } from "./driver.js";
import { listenToGamepad } from "./gamepad.js";
import { listenToGestures } from "./gestures.js";
import { listenToKeys } from "./keys.js";
import { Link } from "./link.js";
import { buildPanel } from "./panel.js";
import { Scene } from "./scene.js";
import { buildStatus } from "./status.js";

export const link = new Link();
export const scene = new Scene(byId("view"), link);
const driver = new Driver(link);
const showPanel = buildPanel(link, driver);
const showStatus = buildStatus(link, driver);

listenToKeys(driver);
listenToGamepad(link, driver);
listenToGestures(byId("view"), scene.camera, link, driver);

for (const [id, everyArm] of [["estop", false], ["estop-all", true]]) {
  byId(id).onpointerdown = () => driver.estop(everyArm); // A click would wait for the release.
  byId(id).onclick = ({ detail: presses }) => presses || driver.estop(everyArm); // By keyboard.
}
byId("zoom-in").onclick = () => scene.camera.magnify(1.25);
byId("zoom-out").onclick = () => scene.camera.magnify(0.8);
byId("reset-view").onclick = () => scene.reset();
link.addEventListener("info", () => scene.reset());

function chooseArm() {
  driver.letGo();
  link.choose(location.hash.match(/^#(?!all$)(\w[\w.-]{0,63})$/)?.[1] ?? null);
}

function show() {
  requestAnimationFrame(show);
  showStatus();
  showPanel();
  scene.draw(driver.goal);
}

addEventListener("hashchange", chooseArm);
chooseArm();
show();
