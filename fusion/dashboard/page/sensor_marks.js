// The sensors on the map: their marks, their names, and which one is meant by a click.

import { colour } from "./dom.js";
import { mark, outline, write } from "./pen.js";
import { watchedSensor } from "./waterfall.js";

const COLOURS = { ok: "ok", warning: "warning", fault: "violation", silent: "violation" };
const MOST_NAMES = 40, MOST_TROUBLED_NAMES = 12;

export const sensorsOf = (feed) => Object.entries(feed.get("fusion/sensors")?.sensors ?? {});

// `taken` holds the boxes, as [left, top, right, bottom], that a name must keep clear of.
export function drawSensors(pen, view, feed, taken) {
  const all = sensorsOf(feed).map(([name, sensor]) => ({ name, sensor, at: view.toScreen([sensor.x, sensor.y]) }));
  const shown = all.filter(({ at: [x, y] }) => x >= 0 && y >= 0 && x <= view.width && y <= view.height), r = shown.length > 100 ? 2.2 : 4.5;
  const fills = Object.fromEntries(Object.entries(COLOURS).map(([state, name]) => [state, colour(name)]));
  // A sensor in trouble differs in shape as well as in colour, and is drawn last.
  const circle = `m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`, square = "m-5-5h10v10h-10z";
  const draw = ({ sensor }, label) => mark(pen, view, sensor, sensor.state === "ok" ? circle : square, fills[sensor.state], label);
  const sound = shown.filter(({ sensor }) => sensor.state === "ok"), troubled = shown.filter(({ sensor }) => sensor.state !== "ok");
  // As one path, or in a dense row each outline would hide the mark before it.
  const dots = new Path2D(sound.map(({ at: [x, y] }) => `M${x} ${y}${circle}`).join(""));
  outline(pen, dots, "#0c1118", 2.5);
  Object.assign(pen, { fillStyle: fills.ok }).fill(dots);
  for (const one of troubled) draw(one);

  // Among many, names would hide the map. They appear as one zooms in.
  const named = shown.length <= MOST_NAMES ? [...troubled, ...sound] : troubled.length <= MOST_TROUBLED_NAMES ? troubled : [];
  const watched = shown.find(({ name }) => name === watchedSensor());
  if (watched) {
    mark(pen, view, watched.sensor, "m-10 0a10 10 0 1 0 20 0a10 10 0 1 0-20 0", "#fff");
    taken.push(draw(watched, watched.name));
  }
  if (shown.length <= MOST_NAMES) taken.push(...shown.map(({ at: [x, y] }) => [x - 4, y - 4, x + 4, y + 4]));
  for (const one of named) if (one !== watched) writeBeside(pen, view, one.name, one.at, taken);
}

function writeBeside(pen, view, name, [x, y], taken) {
  const wide = pen.measureText(name).width + 6;
  const corners = [[x + 7, y - 8], [x - 7 - wide, y - 8], [x - wide / 2, y - 23], [x - wide / 2, y + 7]];
  const isFree = ([l, t, r, b]) =>
    l >= 0 && t >= 0 && r <= view.width && b <= view.height && !taken.some((box) => l < box[2] && box[0] < r && t < box[3] && box[1] < b);
  const box = corners.map(([left, top]) => [left, top, left + wide, top + 16]).find(isFree);
  if (box) taken.push(write(pen, name, box[0] + 3, box[1] + 12));
}

export function sensorNear(feed, [x, y], reachM) {
  const distances = sensorsOf(feed).map(([name, one]) => ({ name, metres: Math.hypot(one.x - x, one.y - y) }));
  const [nearest] = distances.sort((a, b) => a.metres - b.metres);
  return nearest?.metres <= reachM ? nearest.name : null;
}
