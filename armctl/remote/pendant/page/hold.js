// Buttons that act only while they are pressed.

export function holdToRun(button, driver, wish) {
  button.onpointerdown = (event) => {
    if (event.button !== 0) return;
    button.releasePointerCapture(event.pointerId); // So that a finger that slides off lets go.
    driver.hold(button, wish);
  };
  button.onkeydown = (event) => {
    if (event.key === "Enter" && !event.repeat) driver.hold(button, wish);
  };
  for (const type of ["pointerup", "pointercancel", "pointerleave", "blur"]) {
    button.addEventListener(type, () => driver.release(button));
  }
  button.onkeyup = (event) => event.key === "Enter" && driver.release(button);
  button.oncontextmenu = (event) => event.preventDefault();
}

export function showHeld(driver) {
  for (const button of document.querySelectorAll(".hold")) {
    button.classList.toggle("held", driver.holds(button) || driver.holds(button.dataset.code));
  }
}
