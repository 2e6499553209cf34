// The controls beside the view: jogging, joints, speed and the gripper.

import { along, axesOf } from "./axes.js";
import { turns } from "./chain.js";
import { byId, element, fixed, setText } from "./dom.js";
import { holdToRun, showHeld } from "./hold.js";
import { clamp } from "./vectors.js";

const NEAR_LIMIT = 0.02; // Of the travel.

function jogColumn(axis, driver) {
  const column = element("div");
  column.dataset.axis = axis.label;
  [1, -1].forEach((sign, i) => {
    const label = axis.label + "+−"[i];
    const button = element("button", label, "hold");
    button.ariaLabel = label;
    button.dataset.code = `Key${axis.keys[i]}`;
    button.append(element("kbd", axis.keys[i]));
    holdToRun(button, driver, { twist: along(axis, sign) });
    column.append(button);
  });
  return column;
}

function jointRow(info, i, driver) {
  const row = byId("joint").content.firstElementChild.cloneNode(true);
  const [name, lower, upper] = [info.joint_names[i], info.lower[i], info.upper[i]];
  const [scale, unit] = turns(info, name) ? [180 / Math.PI, "°"] : [1000, " mm"];
  setText(row.querySelector(".name"), name);
  setText(row.querySelector(".lower"), fixed(lower * scale, 0));
  setText(row.querySelector(".upper"), fixed(upper * scale, 0));
  row.querySelectorAll("button").forEach((button, side) => {
    button.ariaLabel = `${name} ${button.textContent}`;
    holdToRun(button, driver, { joint: name, sign: side ? 1 : -1 });
  });
  const show = (value) => {
    const share = clamp((value - lower) / (upper - lower), 0, 1);
    setText(row.querySelector("output"), fixed(value * scale, 1) + unit);
    row.style.setProperty("--share", share);
    row.classList.toggle("at-limit", Math.min(share, 1 - share) < NEAR_LIMIT);
  };
  return { row, show };
}

/** Wires the controls, and returns the function that brings them up to date. */
export function buildPanel(link, driver) {
  const opening = byId("opening");
  let joints = [];
  let sliding = false;

  link.addEventListener("info", () => {
    const { info } = link;
    driver.letGo(); // A button that is replaced never hears its release.
    joints = info.joint_names.map((_, i) => jointRow(info, i, driver));
    byId("joints").replaceChildren(...joints.map(({ row }) => row));
    byId("jog").replaceChildren(...axesOf(info).map((axis) => jogColumn(axis, driver)));
    byId("gripper").hidden = !info.has_gripper;
  });
  holdToRun(byId("home"), driver, { once: "home" });
  byId("speed").oninput = ({ target }) => (driver.share = target.value / 100);
  byId("frame").onchange = ({ target }) => {
    driver.frame = target.value;
    target.blur(); // Or a jog key would choose from the list too.
  };
  byId("close").onclick = () => driver.grip(0);
  byId("open").onclick = () => driver.grip(1);
  opening.oninput = () => (sliding = true);
  opening.onblur = () => (sliding = false);
  opening.onchange = () => {
    sliding = false;
    driver.grip(opening.valueAsNumber);
  };

  return () => {
    const { state } = link;
    byId("controls").disabled = !link.drivable;
    showHeld(driver);
    if (link.outage) return;
    setText(byId("speed-value"), `${fixed(1000 * driver.speed, 0)} mm/s`);
    joints.forEach(({ show }, i) => show(state.q[i]));
    setText(byId("opening-value"), `${fixed(100 * state.gripper, 0)}% open`);
    if (!sliding) opening.value = state.gripper;
  };
}
