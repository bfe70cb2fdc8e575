// Outlines and labels on the map.

export function pathOf(view, rings) {
  const path = new Path2D();
  for (const ring of rings) {
    ring.forEach((point, k) => path[k ? "lineTo" : "moveTo"](...view.toScreen(point)));
    path.closePath();
  }
  return path;
}

export function outline(pen, path, strokeStyle, lineWidth) {
  Object.assign(pen, { strokeStyle, lineWidth }).stroke(path);
}

// Gives the label's box, as [left, top, right, bottom].
export function write(pen, text, x, y) {
  const wide = pen.measureText(text).width + 6;
  Object.assign(pen, { fillStyle: "#0c1118b3" }).fillRect(x - 3, y - 12, wide, 16);
  Object.assign(pen, { fillStyle: "#fff" }).fillText(text, x, y);
  return [x - 3, y - 12, x - 3 + wide, y + 4];
}

// Draws a shape, which is an SVG path from the place, and gives the box of its label.
export function mark(pen, view, { x, y }, shape, fill, label) {
  const [left, top] = view.toScreen([x, y]), path = new Path2D(`M${left} ${top}${shape}`);
  outline(pen, path, "#0c1118", 2.5);
  Object.assign(pen, { fillStyle: fill }).fill(path);
  if (!label) return null;
  const room = pen.measureText(label).width + 12, fits = left + room < view.width || left > view.width + 12;
  return write(pen, label, fits ? left + 14 : view.width - room + 8, top + (fits ? 4 : -14));
}

export const within = (value, least, most) => Math.max(least, Math.min(value, most));
