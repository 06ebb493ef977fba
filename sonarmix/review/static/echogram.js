// The whole file at a glance: frames to the right, range upwards, with every track marked.

import { colour, fresh, label, line, ring, tone } from "./canvas.js";

const REACH_PX = 10;

export class Echogram {
  image = null;

  constructor(canvas, scene) {
    Object.assign(this, { canvas, scene });
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  pixel(frame, range_m) {
    const { frames, range_m: [near, far] } = this.scene().file.echogram;
    const across = (frame + 0.5 - frames[0]) / (frames[1] - frames[0]);
    return [across * this.canvas.clientWidth, ((far - range_m) / (far - near)) * this.canvas.clientHeight];
  }

  // The track under the pointer if there is one, counted tracks first; else the place itself. Shift skips tracks.
  pick(event) {
    const { file } = this.scene();
    const box = this.canvas.getBoundingClientRect();
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const away = (fish) => Math.hypot(...this.pixel(fish.frame, fish.range_m).map((at, axis) => at - [x, y][axis]));
    const within = file.fish.filter((fish) => away(fish) <= (fish.queued ? REACH_PX : REACH_PX / 2));
    const [fish] = within.sort((a, b) => b.queued - a.queued || away(a) - away(b));
    if (fish && !event.shiftKey) return { fish };
    const { frames, range_m: [near, far] } = file.echogram;
    const frame = Math.min(Math.floor(frames[0] + (x / box.width) * (frames[1] - frames[0])), frames[1] - 1);
    return { spot: { frame, range_m: +(far - (y / box.height) * (far - near)).toFixed(2) } };
  }

  // Scroll a zoomed echogram to what is being looked at.
  follow() {
    const { file, fish, spot } = this.scene();
    const place = fish ?? spot;
    const frame = this.canvas.parentElement;
    if (!place || !file.echogram) return;
    const x = this.pixel(place.frame, 0)[0];
    if (x < frame.scrollLeft || x > frame.scrollLeft + frame.clientWidth) frame.scrollLeft = x - frame.clientWidth / 2;
  }

  // Mark the frame on show while the whole file plays, or with null no frame.
  playhead(frame) {
    const mark = this.canvas.nextElementSibling;
    mark.hidden = frame === null || !this.scene().file?.echogram;
    if (!mark.hidden) mark.style.left = `${this.pixel(frame, 0)[0]}px`;
  }

  draw() {
    const pen = fresh(this.canvas);
    const { file, fish, spot, overlay } = this.scene();
    if (!file?.echogram) return;
    if (this.image) pen.drawImage(this.image, 0, 0, this.canvas.clientWidth, this.canvas.clientHeight);
    this.#axes(pen, file.echogram);
    if (!overlay) return;
    for (const other of file.fish) {
      const at = this.pixel(other.frame, other.range_m);
      ring(pen, at, other.queued ? 8 : 2, colour(tone(other)) + (other.queued ? "" : "aa"), other.counts ? 2 : 1);
    }
    const place = fish ?? spot;
    if (place) ring(pen, this.pixel(place.frame, place.range_m), 13, colour("current"));
  }

  #axes(pen, { range_m: [near, far], ticks, uncounted }) {
    const height = this.canvas.clientHeight;
    for (const [first, last] of uncounted) {
      const [left, right] = [this.pixel(first - 0.5, 0)[0], this.pixel(last - 0.5, 0)[0]];
      pen.fillStyle = `${colour("bad")}44`;
      pen.fillRect(left, 0, right - left, height);
      if (right - left > 90) label(pen, "not counted", [(left + right) / 2, 18], colour("bad"), "center");
    }
    const step = [1, 2, 5, 10, 20].find((metres) => (far - near) / metres <= 6) ?? 50;
    for (let range = step * Math.ceil(near / step + 0.5); range < far - step / 3; range += step) {
      label(pen, `${range} m`, [4, this.pixel(0, range)[1] + 4], colour("quiet"));
    }
    for (const [frame, time] of ticks) {
      const x = this.pixel(frame, 0)[0];
      line(pen, [[x, height - 5], [x, height]], colour("quiet"), 1);
      label(pen, time, [x, height - 8], colour("quiet"), "center");
    }
  }
}
