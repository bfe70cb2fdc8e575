// The map: drawing it, moving about on it, and asking it about a place.

import { byId, colour, duration, element, freshPen, number, percent, pill, roundStep, update } from "./dom.js";
import { contour, layersOf, paint, paintRamp } from "./layers.js";
import { mark, outline, pathOf, within, write } from "./pen.js";
import { excessOf } from "./power.js";
import { drawSensors, sensorNear, sensorsOf } from "./sensor_marks.js";
import { boundsOf, drawRegion, labelRegion, regionOf } from "./stranger.js";
import { drawTiles } from "./tiles.js";
import { revealWaterfall, watchedSensor, watchSensor } from "./waterfall.js";

const RINGED = { stray: "unexplained power", pilot: "pilot lost", outside: "outside the zone", fallen: "fallen" };
const CAVEATS = {
  deaf: "No sensor hears any pilot.",
  pilot: "A pilot is lost.",
  stray: "The map leaves out unexplained power.",
  unattributed: "The sensors hear more than is declared.",
};
const MOST_LABELS = 8, REACH_PX = 12, TOUCH_REACH_PX = 24;
const LEAST_ZOOM = 1 / 256, LEAST_AUTOMATIC_ZOOM = 1 / 2, MOST_ZOOM = 64;
const canvas = byId("map"), picture = document.createElement("canvas");
let feed, view, layers = new Map(), chosen = "Summed power", limitLine = [];
let zoom = 1, shift = [0, 0], isAutomatic = true, probe = null, onPick = null;

const grid = () => (feed.get("fusion/map")?.power_dbm.length ? feed.get("fusion/map") : null);

// The next click goes to this instead of asking for an estimate.
export const pickPlace = (callback) => (onPick = callback);

export function showMap(latest, hasNewGrid) {
  feed = latest;
  if (hasNewGrid) {
    const map = grid(), hasLimit = map && map.limit_dbm !== null;
    layers = map ? layersOf(map) : new Map();
    limitLine = hasLimit ? contour(map, map.upper_dbm, map.limit_dbm) : [];
    byId("contour-key").hidden = !hasLimit;
    if (hasLimit) byId("contour-text").textContent = `${percent(map.risk)} chance over ${number(map.limit_dbm, "dBm", 0)}`;
    offerLayers();
  }
  const age = feed.age("fusion/map"), isOld = age > 10 + 5 * (feed.get("fusion/zone")?.period_s ?? 1);
  const kinds = new Set(feed.under("alert/").map(({ kind }) => kind));
  const caveats = Object.keys(CAVEATS).filter((kind) => kinds.has(kind)).map((kind) => CAVEATS[kind]);
  if (regionOf(feed).length && !kinds.has("stray")) caveats.push("The map's colours leave out the stranger.");
  const notes = grid() ? [...(isOld ? [`This map is ${duration(age)} old.`] : []), ...caveats] : ["No readings support a map."];
  byId("map-note").hidden = !notes.length;
  byId("map-note").textContent = notes.join(" ");
  // A region wavers from period to period, so the view widens for it but narrows only once it has gone.
  isAutomatic ||= zoom === 1 && !regionOf(feed).length;
  if (isAutomatic) zoom = regionOf(feed).length ? Math.max(Math.min(zoom, zoomForRegion()), LEAST_AUTOMATIC_ZOOM) : 1;
  draw();
}

// The closest view of the zone, in steps of half an octave, that also holds the stranger's region.
function zoomForRegion() {
  const layout = feed.get("fusion/zone"), { clientWidth: width, clientHeight: height } = canvas;
  if (!layout || !width) return 1;
  const [west, south, wide, tall] = extentOf(layout), [w, s, e, n] = boundsOf(regionOf(feed).flat());
  const [x, y] = [west + wide / 2, south + tall / 2];
  const fitting = Math.min(width / Math.max(x - w, e - x), height / Math.max(y - s, n - y)) / 2 / Math.min(width / wide, height / tall);
  return Math.min(2 ** (Math.floor(2 * Math.log2(fitting)) / 2), 1);
}

function zoomTo(wanted) {
  zoom = within(wanted, LEAST_ZOOM, MOST_ZOOM);
  isAutomatic = false;
  shift = zoom === 1 ? [0, 0] : shift;
  canvas.style.touchAction = zoom > 1 ? "none" : "";
  draw();
}

function offerLayers() {
  const names = [...layers.keys()], holder = byId("layers");
  if (names.join() !== [...holder.children].map((button) => button.textContent).join()) {
    holder.replaceChildren(...names.map((name) => element("button", "", name)));
  }
  const shown = layers.has(chosen) ? chosen : names[0], layer = layers.get(shown);
  for (const button of holder.children) button.setAttribute("aria-pressed", button.textContent === shown);
  byId("scale").hidden = !layer;
  if (!layer) return;
  paint(picture, layer, grid().columns, grid().rows);
  paintRamp(byId("ramp"), layer.stops);
  byId("scale-low").textContent = `≤ ${layer.label(layer.low)}`.replace("≤ 0%", "0%");
  byId("scale-high").textContent = layer.label(layer.high);
}

function extentOf(layout) {
  const map = feed.get("fusion/map");
  if (map) return [map.x - map.cell_m / 2, map.y - map.cell_m / 2, map.columns * map.cell_m, map.rows * map.cell_m];
  const xs = layout.boundary.map(([x]) => x), ys = layout.boundary.map(([, y]) => y);
  return [Math.min(...xs), Math.min(...ys), Math.max(...xs) - Math.min(...xs), Math.max(...ys) - Math.min(...ys)];
}

function draw() {
  const { pen, width, height } = freshPen(canvas), layout = feed.get("fusion/zone");
  if (!layout || !width) return;
  const [west, south, wide, tall] = extentOf(layout), scale = zoom * Math.min(width / wide, height / tall);
  const [east0, north0] = [west + wide / 2 + shift[0], south + tall / 2 + shift[1]];
  view = {
    width, height, scale,
    toScreen: ([x, y]) => [width / 2 + scale * (x - east0), height / 2 - scale * (y - north0)],
    toMetres: (x, y) => [east0 + (x - width / 2) / scale, north0 - (y - height / 2) / scale],
  };
  const hasTiles = feed.tiles && layout.lat !== null;
  if (hasTiles) drawTiles(pen, feed.tiles, layout, view, draw);
  Object.assign(pen, { globalAlpha: hasTiles ? 0.65 : 1, imageSmoothingQuality: "high" });
  if (grid()) pen.drawImage(picture, ...view.toScreen([west, south + tall]), wide * scale, tall * scale);
  pen.globalAlpha = 1;

  pen.fillStyle = "#ffffff2e";
  pen.fill(pathOf(view, [layout.boundary, ...layout.cores]), "evenodd");
  outline(pen, pathOf(view, [layout.boundary]), "#ffffffcc", 1.2);
  outline(pen, pathOf(view, limitLine), "#0c111899", 4);
  outline(pen, pathOf(view, limitLine), colour("violation"), 2);
  drawRegion(pen, view, feed);
  drawAlerts(pen);
  drawRadios(pen, layout);
  labelRegion(pen, view, feed);
  const barM = roundStep(50 / scale);
  outline(pen, new Path2D(`M12 ${height - 16}v5h${barM * scale}v-5`), "#fff", 1.5);
  write(pen, barM >= 1000 ? `${barM / 1000} km` : `${barM} m`, 16, height - 17);
  showProbe(pen);
  showWatchedSensor();
}

function drawRadios(pen, layout) {
  const transmitters = Object.entries(feed.get("fusion/transmitters")?.transmitters ?? {}).map(([name, one]) => {
    const excess = excessOf(feed, name), fill = excess ? colour("violation") : one.power_dbm === null ? colour("soft") : "#fff";
    return [one, "m0-9l8 14h-16z", fill, excess ? `${name}: ${excess}` : name];
  });
  const receivers = Object.entries(layout.receivers).flatMap(([name, site]) => {
    const fill = colour(feed.get(`receiver/${name}`)?.state ?? "unknown");
    outline(pen, pathOf(view, [site.area]), fill, 2);
    return [[site, "m0-11l11 11l-11 11l-11-11z", "#fff", ""], [site, "m0-7l7 7l-7 7l-7-7z", fill, name]];
  });
  // These lie over the sensors, whose names must leave room for them.
  const radios = [...transmitters, ...receivers];
  drawSensors(pen, view, feed, radios.map(([{ x, y }, , , label]) => {
    const [left, top] = view.toScreen([x, y]);
    return [left - 7, top - 8, left + 17 + pen.measureText(label).width, top + 8];
  }));
  for (const radio of radios) mark(pen, view, ...radio);
}

// An alert beyond the map's edge is drawn at that edge, with a dashed ring and the name of its place.
function drawAlerts(pen) {
  const alerts = feed.under("alert/").filter(({ kind, x, y }) => Object.hasOwn(RINGED, kind) && x !== null && y !== null);
  const r = 15, written = [];
  byId("alert-key").hidden = !alerts.length;
  for (const [rank, { kind, place, level, x, y }] of alerts.sort((a, b) => b.level - a.level).entries()) {
    const at = view.toScreen([x, y]), isBeyond = at[0] < 0 || at[0] > view.width || at[1] < 0 || at[1] > view.height;
    const [left, top] = isBeyond ? [within(at[0], r, view.width - r), within(at[1], r, view.height - r)] : at;
    const ring = new Path2D();
    ring.arc(left, top, level > 1 ? r : r - 4, 0, 2 * Math.PI);
    outline(pen, ring, "#0c1118", 5);
    pen.setLineDash(isBeyond ? [5, 4] : []);
    outline(pen, ring, colour(level > 1 ? "violation" : "warning"), 2.5);
    pen.setLineDash([]);
    if (rank >= MOST_LABELS) continue;
    const label = isBeyond ? `${place}: ${RINGED[kind]}` : RINGED[kind], wide = pen.measureText(label).width;
    const start = within(left - wide / 2, 4, view.width - wide - 4), step = top < 0.7 * view.height ? 17 : -17;
    let line = step > 0 ? top + r + 17 : top - r - 9;
    const isInTheWay = (other) => Math.abs(other.line - line) < 17 && start < other.end + 6 && other.start < start + wide + 6;
    while (written.some(isInTheWay)) line += step;
    write(pen, label, start, line);
    written.push({ start, end: start + wide, line });
  }
}

function showProbe(pen) {
  const map = grid();
  const [column, row] = probe && map ? [probe[0] - map.x, probe[1] - map.y].map((m) => Math.round(m / map.cell_m)) : [-1, -1];
  byId("probe").hidden = column < 0 || row < 0 || column >= map.columns || row >= map.rows;
  if (byId("probe").hidden) return;
  const cell = row * map.columns + column, [x, y] = [map.x + column * map.cell_m, map.y + row * map.cell_m];
  const [left, top] = view.toScreen([x, y]);
  outline(pen, new Path2D(`M${left - 9} ${top}h18m-9-9v18`), "#fff", 2);
  const lines = [
    `${percent(1 - 2 * map.risk)} interval: ${number(map.lower_dbm[cell])} to ${number(map.upper_dbm[cell], "dBm")}`,
    ...(map.p_exceed.length ? [`Chance over ${number(map.limit_dbm, "dBm", 0)}: ${percent(map.p_exceed[cell])}`] : []),
    ...(chosen.startsWith("Only ") && layers.has(chosen) ? [`${chosen}: ${number(layers.get(chosen).values[cell], "dBm")}`] : []),
  ];
  byId("probe").replaceChildren(
    element("b", "", number(map.power_dbm[cell], "dBm")),
    ...lines.map((line) => element("p", "", line)),
    element("p", "soft", `${number(x, "m", 0)} east, ${number(y, "m", 0)} north`),
  );
}

function showWatchedSensor() {
  const [name, sensor] = sensorsOf(feed).find(([one]) => one === watchedSensor()) ?? [];
  byId("map-sensor").hidden = !sensor;
  if (!sensor) return;
  const heard = sensor.age_s === null ? "never heard" : `last report ${duration(sensor.age_s)} ago`;
  update(byId("map-sensor-text"), [
    element("b", "", name), " ", pill(sensor.state),
    element("span", "soft", ` ${number(sensor.x, "m", 0)} east, ${number(sensor.y, "m", 0)} north; ${heard}`),
    element("p", "", sensor.note ?? ""),
  ]);
}

// Centres the map on a sensor, close enough to tell it from its neighbours.
function findSensor(name) {
  const sensors = sensorsOf(feed), sensor = sensors.find(([one]) => one === name)?.[1], layout = feed.get("fusion/zone");
  if (!sensor || !layout || !view) return;
  const gapM = Math.min(...sensors.map(([, one]) => Math.hypot(one.x - sensor.x, one.y - sensor.y) || Infinity));
  const [west, south, wide, tall] = extentOf(layout);
  watchSensor(name);
  shift = [sensor.x - west - wide / 2, sensor.y - south - tall / 2];
  zoomTo(Math.max(2 ** Math.ceil(Math.log2((zoom * TOUCH_REACH_PX) / (view.scale * gapM))), 2));
}

// Some browsers give no `movementX` for a finger, and no `pointerType` for a click.
let dragged = 0, pointer = null;
canvas.addEventListener("pointerdown", (event) => ([dragged, pointer] = [0, event]));
canvas.addEventListener("pointermove", (event) => {
  if (!view) return;
  if (!event.buttons) canvas.title = sensorNear(feed, view.toMetres(event.offsetX, event.offsetY), REACH_PX / view.scale) ?? "";
  if (!event.buttons || event.pointerId !== pointer?.pointerId || zoom === 1 || isAutomatic) return;
  const [right, down] = [event.clientX - pointer.clientX, event.clientY - pointer.clientY];
  [dragged, pointer] = [dragged + Math.hypot(right, down), event];
  shift = [shift[0] - right / view.scale, shift[1] + down / view.scale];
  draw();
});
canvas.addEventListener("click", (event) => {
  const reachPx = pointer?.pointerType === "touch" ? TOUCH_REACH_PX : REACH_PX;
  if (!view || dragged > reachPx / 3) return;
  const place = view.toMetres(event.offsetX, event.offsetY);
  const sensor = !onPick && sensorNear(feed, place, reachPx / view.scale);
  onPick ? onPick(place) : (probe = place);
  if (sensor) watchSensor(sensor);
  onPick = null;
  draw();
});
byId("find-sensor").addEventListener("input", ({ target }) => findSensor(target.value.trim()));
byId("find-sensor").addEventListener("focus", () => byId("sensor-names").replaceChildren(...sensorsOf(feed).map(([name]) => new Option(name))));
byId("map-sensor-spectrum").addEventListener("click", revealWaterfall);
byId("zoom-in").addEventListener("click", () => view && zoomTo(2 ** Math.floor(Math.log2(zoom) + 1)));
byId("zoom-out").addEventListener("click", () => view && zoomTo(2 ** Math.ceil(Math.log2(zoom) - 1)));
byId("stranger-show").addEventListener("click", () => {
  const layout = feed.get("fusion/zone");
  if (!layout) return;
  const [west, south, wide, tall] = extentOf(layout), [w, s, e, n] = boundsOf([...layout.boundary, ...regionOf(feed).flat()]);
  shift = [(w + e) / 2 - west - wide / 2, (s + n) / 2 - south - tall / 2];
  zoomTo((0.8 * Math.min(view.width / (e - w), view.height / (n - s))) / Math.min(view.width / wide, view.height / tall));
  canvas.scrollIntoView({ block: "nearest" });
});
byId("layers").addEventListener("click", ({ target }) => {
  chosen = layers.has(target.textContent) ? target.textContent : chosen;
  offerLayers();
  draw();
});
byId("probe").addEventListener("click", () => {
  probe = null;
  draw();
});
new ResizeObserver(() => view && draw()).observe(canvas);
