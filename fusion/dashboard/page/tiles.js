// An optional background of Web Mercator tiles. Over a few kilometres, that is the zone's own frame to a scale.

const EQUATOR_M = 40075016.686;
const MOST_KEPT = 300;
const images = new Map();

export function drawTiles(pen, template, { lat, lon }, view, onLoad) {
  const radians = (lat * Math.PI) / 180, worldM = EQUATOR_M * Math.cos(radians);
  const z = Math.min(Math.max(Math.round(Math.log2((worldM * view.scale) / 256)), 0), 19);
  const size = (worldM / 2 ** z) * view.scale;
  const [originX, originY] = view.toScreen([0, 0]);
  const left = originX - ((lon + 180) / 360) * 2 ** z * size;
  const top = originY - ((1 - Math.asinh(Math.tan(radians)) / Math.PI) / 2) * 2 ** z * size;
  for (let x = Math.floor(-left / size); left + x * size < view.width; x++) {
    for (let y = Math.max(Math.floor(-top / size), 0); top + y * size < view.height && y < 2 ** z; y++) {
      const address = template.replace("{z}", z).replace("{x}", (x + 2 ** z) % 2 ** z).replace("{y}", y);
      if (!images.has(address)) images.set(address, Object.assign(new Image(), { onload: onLoad, src: address }));
      if (images.get(address).naturalWidth) pen.drawImage(images.get(address), left + x * size, top + y * size, size, size);
    }
  }
  if (images.size > MOST_KEPT) images.delete(images.keys().next().value);
}
