// What the fan and the echogram both need for drawing.

const style = getComputedStyle(document.documentElement);
export const colour = (name) => style.getPropertyValue(`--${name}`);
export const tone = (fish) => (fish.counts && !fish.left_out ? fish.direction : "uncounted");

// A cleared context that draws in CSS pixels, sharp on any screen.
export function fresh(canvas) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, window.devicePixelRatio];
  const size = { width: Math.round(width * ratio), height: Math.round(height * ratio) };
  if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.lineJoin = pen.lineCap = "round";
  pen.font = "13px system-ui, sans-serif";
  return pen;
}

export function line(pen, points, stroke, width = 1.5, dash = []) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  Object.assign(pen, { strokeStyle: stroke, lineWidth: width });
  pen.setLineDash(dash);
  pen.stroke();
  pen.setLineDash([]);
}

export function ring(pen, [x, y], radius, stroke, width = 2) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { strokeStyle: stroke, lineWidth: width });
  pen.stroke();
}

export function label(pen, text, [x, y], fill, align = "left") {
  Object.assign(pen, { textAlign: align, strokeStyle: "#000", lineWidth: 3, fillStyle: fill });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
