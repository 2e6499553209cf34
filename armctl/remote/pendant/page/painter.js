// Lines and shaded cylinders in space, on a 2D canvas: it needs no graphics driver.

import { ring } from "./solids.js";
import { add, dot, minus, scaled, unit } from "./vectors.js";

const LIGHT = unit([-0.35, 0.75, 0.55]); // Right, up and towards the eye.

export class Painter {
  constructor(context, camera) {
    this.context = context;
    this.camera = camera;
  }

  line(points, colour, width = 1, dashes = []) {
    this.#trace(points);
    Object.assign(this.context, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    this.context.setLineDash(dashes);
    this.context.stroke();
  }

  /** One stroke, so that where its segments overlap it is no darker. */
  shadow(segments, colour, width) {
    const { context, camera } = this;
    context.save();
    context.beginPath();
    for (const [from, to] of segments) {
      context.moveTo(...camera.project(from));
      context.lineTo(...camera.project(to));
    }
    Object.assign(context, { strokeStyle: colour, lineWidth: width, lineCap: "round" });
    context.stroke();
    context.restore();
  }

  polygon(points, colour) {
    this.#trace(points);
    this.context.fillStyle = colour;
    this.context.fill();
  }

  /** The radius is in pixels. */
  marker(point, radius, fill, edge = fill) {
    const { context } = this;
    context.beginPath();
    context.arc(...this.camera.project(point), radius, 0, 2 * Math.PI);
    Object.assign(context, { fillStyle: fill, strokeStyle: edge, lineWidth: 2 });
    context.setLineDash([]);
    context.fill();
    context.stroke();
  }

  label(point, text, colour) {
    Object.assign(this.context, { fillStyle: colour, font: "600 12px system-ui", textAlign: "center" });
    this.context.fillText(text, ...this.camera.project(point));
  }

  /** Paints the farthest first. */
  cylinders(solids) {
    const depth = ({ from, to, bias }) => this.camera.depth(scaled(add(from, to), 0.5)) - bias;
    for (const solid of [...solids].sort((a, b) => depth(b) - depth(a))) this.#cylinder(solid);
  }

  #cylinder({ from, to, radius, colour }) {
    const axis = unit(minus(to, from));
    const [first, second] = [from, to].map((end) => ring(end, axis, radius));
    const face = (points, normal) => {
      if (dot(normal, minus(this.camera.eye, points[0])) <= 0) return;
      const shade = this.#shade(colour, normal);
      this.polygon(points, shade);
      this.line([...points, points[0]], shade); // Hides the seams.
    };
    first.forEach((point, i) => {
      const next = (i + 1) % first.length;
      face([point, first[next], second[next], second[i]], unit(minus(point, from)));
    });
    face(first, scaled(axis, -1));
    face(second, axis);
  }

  #shade(colour, normal) {
    const { right, up, back } = this.camera;
    const lit = dot([right, up, back].map((axis) => dot(axis, normal)), LIGHT);
    return `rgb(${scaled(colour, 0.62 + 0.42 * lit).map(Math.round)})`;
  }

  #trace(points) {
    this.context.beginPath();
    for (const point of points) this.context.lineTo(...this.camera.project(point));
  }
}
