// Power against time or distance: an estimate, its band, a limit and readings.

import { colour, freshPen, number, roundStep } from "./dom.js";

const LEFT = 62, RIGHT = 14, TOP = 8, BOTTOM = 20;

// A point is [x, estimate, the band's bottom, the band's top]. One with no estimate leaves a gap.
export function drawChart(canvas, { points, from, to, steps, label, limit = null, readings = [] }) {
  const { pen, width, height } = freshPen(canvas);
  const values = [...points.flatMap((point) => point.slice(1)), ...readings.map(([, y]) => y), limit].filter(Number.isFinite);
  pen.fillStyle = colour("soft");
  if (!values.length) return pen.fillText("Nothing is known.", LEFT, height / 2);
  const least = Math.min(...values) - 2, most = Math.max(...values) + 2;
  const step = roundStep(Math.max(((most - least) * 24) / Math.max(height - TOP - BOTTOM, 24), 1));
  const across = (x) => LEFT + ((x - from) / (to - from)) * (width - LEFT - RIGHT);
  const up = (y) => TOP + ((most - y) / (most - least)) * (height - TOP - BOTTOM);
  const trace = (path) => {
    pen.beginPath();
    for (const [x, y] of path) pen.lineTo(across(x), up(y));
  };

  Object.assign(pen, { strokeStyle: colour("line"), textAlign: "right", textBaseline: "middle" });
  for (let y = Math.ceil(least / step) * step; y <= most; y += step) {
    trace([[from, y], [to, y]]);
    pen.stroke();
    pen.fillText(number(y, y + step > most ? "dBm" : "", 0), LEFT - 4, up(y));
  }
  const fitting = ((to - from) * 85) / Math.max(width - LEFT, 80);
  const stride = steps?.find((size) => size >= fitting) ?? roundStep(fitting);
  pen.textAlign = "center";
  for (let x = Math.ceil(from / stride) * stride; x <= to; x += stride) {
    pen.fillText(label(x), Math.min(across(x), width - pen.measureText(label(x)).width / 2), height - 7);
  }

  const runs = [[]];
  for (const point of points) point[1] === null ? runs.push([]) : runs.at(-1).push(point);
  Object.assign(pen, { strokeStyle: colour("estimate"), fillStyle: `${colour("estimate")}4d`, lineWidth: 2 });
  for (const run of runs) {
    trace([...run.map(([x, , , top]) => [x, top]), ...run.map(([x, , bottom]) => [x, bottom]).reverse()]);
    pen.fill();
    trace(run);
    pen.stroke();
  }
  pen.fillStyle = "#fff";
  for (const [x, y] of readings) {
    pen.beginPath();
    pen.arc(across(x), up(y), readings.length > 100 ? 1.5 : 3, 0, 2 * Math.PI);
    pen.fill();
  }
  if (limit === null) return;
  pen.strokeStyle = colour("violation");
  pen.setLineDash([6, 4]);
  trace([[from, limit], [to, limit]]);
  pen.stroke();
}
