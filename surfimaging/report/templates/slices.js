// Three slices through one point, which the reader moves.
const PLANES = [
  { across: 1, up: 2, ends: "PA" },
  { across: 0, up: 2, ends: "LR" },
  { across: 0, up: 1, ends: "LR" },
];
const PIXELS = 220;
const canvases = [...document.querySelectorAll(".slices canvas")];
const sliders = [...document.querySelectorAll(".slices input")];
for (const grid of [data.backdrop, ...data.layers]) grid.values = await unpack(grid.packed);
if (data.regions) data.regions.values = await unpack(data.regions.packed, Int16Array);

const { origin: low, shape, step } = data.backdrop;
const high = low.map((start, axis) => start + step[axis] * (shape[axis] - 1));
const middle = low.map((start, axis) => (start + high[axis]) / 2);
const span = 1.1 * Math.max(...low.map((start, axis) => high[axis] - start));
let layer, cursor;

// The value of the voxel that holds a point in millimetres, or 0 outside the grid.
function valueAt(grid, point) {
  let index = 0;
  for (let axis = 0; axis < 3; axis++) {
    const voxel = Math.round((point[axis] - grid.origin[axis]) / grid.step[axis]);
    if (voxel < 0 || voxel >= grid.shape[axis]) return 0;
    index = index * grid.shape[axis] + voxel;
  }
  return grid.values[index];
}

// The point of a slice at the given shares of its width and height, from the top left.
function pointOn({ across, up }, right, down) {
  const point = [...cursor];
  point[across] = middle[across] + span * (right - 0.5);
  point[up] = middle[up] - span * (down - 0.5);
  return point;
}

function sliceImage(plane) {
  const image = new ImageData(PIXELS, PIXELS);
  for (let pixel = 0; pixel < PIXELS * PIXELS; pixel++) {
    const point = pointOn(plane, ((pixel % PIXELS) + 0.5) / PIXELS, (Math.floor(pixel / PIXELS) + 0.5) / PIXELS);
    const tone = valueAt(data.backdrop, point) / 124;
    const grey = tone ? 255 * (0.25 + 0.72 * tone ** 1.5) : 247;
    const weight = valueAt(layer, point) * layer.unit;
    const opacity = Math.min(1, Math.abs(weight) / layer.limit / data.opaqueFrom);
    colourOf(weight, layer.limit).forEach((level, channel) => {
      image.data[4 * pixel + channel] = grey + opacity * (level - grey);
    });
    image.data[4 * pixel + 3] = 255;
  }
  return asCanvas(image);
}

function drawSlice(canvas, plane) {
  const context = freshContext(canvas);
  const size = canvas.clientWidth;
  context.drawImage(sliceImage(plane), 0, 0, size, size);
  context.fillStyle = "#14695f";
  context.fillRect(size * (0.5 + (cursor[plane.across] - middle[plane.across]) / span), 0, 0.7, size);
  context.fillRect(0, size * (0.5 - (cursor[plane.up] - middle[plane.up]) / span), size, 0.7);
  context.fillStyle = "#5d6875";
  context.fillText(plane.ends[0], 16, 18);
  context.fillText(plane.ends[1], size - 16, 18);
}

function moveTo(point) {
  cursor = point.map((position, axis) => clamp(position, low[axis], high[axis]));
  canvases.forEach((canvas, axis) => drawSlice(canvas, PLANES[axis]));
  sliders.forEach((slider, axis) => (slider.value = cursor[axis]));
  const place = cursor.map((position, axis) => `${"xyz"[axis]} = ${String(Math.round(position)).replace("-", "−")}`);
  const region = data.regions ? data.labels[valueAt(data.regions, cursor)] : "";
  const value = `value ${rounded(valueAt(layer, cursor) * layer.unit)}`;
  readout.textContent = [`${place.join(", ")} mm`, region, value].filter(Boolean).join(" · ");
}

canvases.forEach((canvas, axis) => {
  canvas.onpointerdown = canvas.onpointermove = (event) => {
    if (!event.buttons) return;
    moveTo(pointOn(PLANES[axis], event.offsetX / canvas.clientWidth, event.offsetY / canvas.clientHeight));
  };
  Object.assign(sliders[axis], { min: low[axis], max: high[axis], step: step[axis] });
  sliders[axis].oninput = ({ target }) => moveTo(cursor.map((old, i) => (i === axis ? target.valueAsNumber : old)));
});
window.addEventListener("resize", () => moveTo(cursor));
offerLayers((chosen) => {
  layer = chosen;
  moveTo(layer.peak);
});
document.getElementById("explore").dataset.ready = "true";
