// The looping clip, with tracks and midlines drawn over it. Positions are metres, the sonar at (0, 0).

import { colour, fresh, label, line, ring, tone } from "./canvas.js";

// Slow sonars are played faster than life, or a clip would drag.
const MIN_FRAMES_PER_S = 9;
// Only so many neighbours get a path and a name. On a busy file, more would cover the fish.
const MAX_NAMED = 3;

// The place in a clip of this frame, or of the next that it has, or else of its last.
export const indexOf = ({ frames }, frame) => (frames.findIndex((number) => number >= frame) + frames.length) % frames.length;

export class Fan {
  clip = null;
  index = 0;
  playing = true;

  // `scene()` gives what to draw; `changed()` is called whenever the frame does. `ranOff(by)` may take over at either
  // end of the clip, and gives whether it has.
  constructor(canvas, scene, changed, ranOff) {
    Object.assign(this, { canvas, scene, changed, ranOff });
    new ResizeObserver(() => this.draw()).observe(canvas);
    this.#tick();
  }

  #tick() {
    if (this.playing && this.clip && !document.hidden && this.canvas.clientWidth) this.step(1);
    setTimeout(() => this.#tick(), 1000 / Math.max(this.clip?.frame_rate ?? 0, MIN_FRAMES_PER_S));
  }

  get frame() {
    return this.clip?.frames[this.index];
  }

  show(clip, frame) {
    this.clip = clip;
    this.seekFrame(frame);
  }

  step(by) {
    if (!this.clip) return;
    const inside = this.clip.frames[this.index + by] !== undefined;
    if (inside || (!this.ranOff(by) && this.clip.frames.length > 1)) this.seek(this.index + by);
  }

  seek(index) {
    const count = this.clip?.frames.length ?? 1;
    this.index = (index + count) % count;
    this.draw();
    this.changed();
  }

  seekFrame(frame) {
    this.seek(this.clip ? indexOf(this.clip, frame) : 0);
  }

  #placing() {
    const [left, right, near, far] = this.clip.window_m;
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const scale = Math.min(width / (right - left), height / (far - near));
    return { scale, x: width / 2 - (scale * (left + right)) / 2, y: height / 2 + (scale * (near + far)) / 2 };
  }

  pixel(x_m, y_m) {
    const { scale, x, y } = this.#placing();
    return [x + scale * x_m, y - scale * y_m];
  }

  metres(event) {
    const { scale, x, y } = this.#placing();
    const box = this.canvas.getBoundingClientRect();
    return [(event.clientX - box.left - x) / scale, (y - (event.clientY - box.top)) / scale];
  }

  draw() {
    const image = this.clip?.image(this.index);
    if (image && !image.complete) return void (image.onload = () => this.draw());
    if (this.clip && this.playing) this.clip.image((this.index + 1) % this.clip.frames.length);
    const pen = fresh(this.canvas);
    const { file, fish, neighbours, neighbour, spot, reel, ruler, overlay } = this.scene();
    if (!this.clip || !file) return;
    const [left, right, near, far] = this.clip.window_m;
    const [[x0, y0], [x1, y1]] = [this.pixel(left, far), this.pixel(right, near)];
    pen.drawImage(image, x0, y0, x1 - x0, y1 - y0);
    this.#guides(pen, file.upstream);
    if (ruler) {
      if (fish) this.#box(pen, fish, `${colour("current")}55`, 20);
      const points = ruler.map((point) => this.pixel(...point));
      line(pen, points, colour("midline"), 2);
      for (const point of points) ring(pen, point, 3, colour("midline"));
    } else if (overlay) {
      const named = [...new Set([neighbour, ...neighbours.filter((other) => other.counts)])].filter(Boolean).slice(0, MAX_NAMED);
      const boxed = reel ? file.fish.filter((one) => one.queued) : neighbours.filter((one) => one.queued && !named.includes(one));
      for (const other of boxed) this.#box(pen, other, colour(tone(other)), 6);
      for (const other of named) this.#track(pen, other, colour(other === neighbour ? "neighbour" : tone(other)), true);
      if (fish) this.#track(pen, fish, colour("current"), false);
      if (fish?.midline) this.#midline(pen, fish.midline);
      if (spot) ring(pen, this.pixel(0, spot.range_m), 26, colour("current"), 1);
    }
  }

  #guides(pen, upstream) {
    const [, , near, far] = this.clip.window_m;
    const { clientWidth: width, clientHeight: height } = this.canvas;
    line(pen, [this.pixel(0, near), this.pixel(0, far)], "#ffffff55", 1, [3, 7]);
    const step = [1, 2, 5].find((metres) => (far - near) / metres <= 16) ?? 10;
    for (let range = step * Math.ceil((near + 0.2) / step); range < far - 0.2; range += step) {
      label(pen, `${range} m`, [10, this.pixel(0, range)[1] + 4], colour("quiet"));
    }
    const halfMetre = this.#placing().scale / 2;
    line(pen, [[width - 14 - halfMetre, height - 12], [width - 14, height - 12]], colour("ink"), 2);
    label(pen, "500 mm", [width - 14, height - 19], colour("ink"), "right");
    pen.save();
    pen.font = "600 15px system-ui, sans-serif";
    if (upstream === "left") label(pen, "\u2190 upstream", [12, 22], colour("up"));
    else label(pen, "upstream \u2192", [width - 12, 22], colour("up"), "right");
    pen.restore();
  }

  // Gives the box's top left corner, if the track is seen in this frame. A point is [frame, x, y, x0, x1, y0, y1].
  #box(pen, fish, stroke, margin) {
    const now = this.clip.tracks[fish.id]?.find(([frame]) => frame === this.frame);
    if (!now) return null;
    const [[x0, y0], [x1, y1]] = [this.pixel(now[3], now[6]), this.pixel(now[4], now[5])];
    Object.assign(pen, { strokeStyle: stroke, lineWidth: 1.5 });
    pen.strokeRect(x0 - margin, y0 - margin, x1 - x0 + 2 * margin, y1 - y0 + 2 * margin);
    return [x0 - margin, y0 - margin];
  }

  #track(pen, fish, stroke, named) {
    const path = (this.clip.tracks[fish.id] ?? []).map(([, x, y]) => this.pixel(x, y));
    line(pen, path, `${stroke}77`, 1.2, named ? [4, 4] : []);
    // A fish that a person added has no track.
    const added = fish.confidence === null;
    const corner = this.#box(pen, fish, stroke, 8) ?? path[0] ?? (added ? this.pixel(0, fish.range_m) : null);
    if (!corner) return;
    if (added) ring(pen, corner, 26, stroke, 1);
    const name = `#${fish.id}${fish.counts ? " already counted" : ""}`;
    const x = Math.min(corner[0], this.canvas.clientWidth - pen.measureText(name).width - 4);
    if (named) label(pen, name, [x, corner[1] - 6], stroke);
  }

  // Bright in the frame that was measured, faint in the others.
  #midline(pen, { frame, points_m }) {
    const points = points_m.map((point) => this.pixel(...point));
    const stroke = colour("midline") + (frame === this.frame ? "" : "88");
    line(pen, points, stroke, 2);
    for (const end of [points[0], points.at(-1)]) ring(pen, end, 2.5, stroke);
  }
}
