// A pathway's edges inside a see-through cortex that can be turned.
const canvas = document.getElementById("network");
const cortex = data.cortex ? await unpack(data.cortex) : new Int8Array();
const centre = data.cortex ? [0, -17, 8] : [0, 0, 0];
const SIDES = { L: [-84, -17, 8], R: [84, -17, 8], Front: [0, 86, 8] };
// At yaw 0 and pitch 0 the head is seen from behind, and at pitch π/2 from above.
const view = data.cortex ? { yaw: 0.6, pitch: 0.6 } : { yaw: 0, pitch: 1.2 };
let layer, pointed = null, nodes = [];

// The screen's right, up and towards-the-reader directions, in the head's axes.
function basis() {
  const [cy, sy, cp, sp] = [Math.cos(view.yaw), Math.sin(view.yaw), Math.cos(view.pitch), Math.sin(view.pitch)];
  return [[cy, -sy, 0], [sy * sp, cy * sp, cp], [-sy * cp, -cy * cp, sp]];
}

const dot = (a, x, y, z) => a[0] * x + a[1] * y + a[2] * z;

function projector() {
  const [right, up] = basis();
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const zoom = Math.min(width / 215, height / 200);
  return (x, y, z) => {
    const offset = [x - centre[0], y - centre[1], z - centre[2]];
    return [width / 2 + zoom * dot(right, ...offset), height / 2 - zoom * dot(up, ...offset)];
  };
}

// Vertices are darkest where the surface is seen edge-on, as glass is.
function drawCortex(context, project) {
  const towards = basis()[2];
  const size = canvas.clientHeight / 230;
  context.fillStyle = "#66717e";
  for (let i = 0; i < cortex.length; i += 6) {
    const facing = Math.abs(dot(towards, cortex[i + 3], cortex[i + 4], cortex[i + 5])) / 127;
    const [x, y] = project(cortex[i], cortex[i + 1], cortex[i + 2]);
    context.globalAlpha = 0.03 + 0.25 * (1 - facing) ** 3;
    context.fillRect(x - size / 2, y - size / 2, size, size);
  }
  context.globalAlpha = 1;
  for (const [name, place] of Object.entries(SIDES)) context.fillText(name, ...project(...place));
}

function drawEdges(context, places) {
  context.lineCap = "round";
  for (const [a, b, weight] of layer.edges) {
    context.globalAlpha = pointed === null || pointed === a || pointed === b ? 1 : 0.12;
    context.strokeStyle = `rgb(${colourOf(weight, layer.limit)})`;
    context.lineWidth = 1.2 + 4 * Math.min(1, Math.abs(weight) / layer.limit);
    context.beginPath();
    context.moveTo(...places[a]);
    context.lineTo(...places[b]);
    context.stroke();
  }
  context.globalAlpha = 1;
}

function draw() {
  const context = freshContext(canvas);
  const project = projector();
  const places = data.positions.map((position) => project(...position));
  if (data.cortex) drawCortex(context, project);
  drawEdges(context, places);
  nodes = [...new Set(layer.edges.flatMap(([a, b]) => [a, b]))].map((row) => ({ row, place: places[row] }));
  context.fillStyle = "#1d2733";
  for (const { row, place } of nodes) {
    context.beginPath();
    context.arc(...place, row === pointed ? 7 : 4, 0, 2 * Math.PI);
    context.fill();
  }
  readout.textContent = pointed === null ? "" : data.labels[pointed];
}

function turn(across, down) {
  view.yaw += across;
  view.pitch = clamp(view.pitch + down, -Math.PI / 2, Math.PI / 2);
  draw();
}

function pointAt(event) {
  const distance = ({ place }) => Math.hypot(place[0] - event.offsetX, place[1] - event.offsetY);
  const nearest = nodes.filter((node) => distance(node) < 14).sort((a, b) => distance(a) - distance(b))[0];
  if ((nearest?.row ?? null) === pointed) return;
  pointed = nearest?.row ?? null;
  draw();
}

let lastPointer;
canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  lastPointer = event;
  pointAt(event);
};
canvas.onpointermove = (event) => {
  if (!canvas.hasPointerCapture(event.pointerId)) return pointAt(event);
  turn((event.clientX - lastPointer.clientX) / 120, (event.clientY - lastPointer.clientY) / 120);
  lastPointer = event;
};
canvas.onkeydown = (event) => {
  const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  if (!step) return;
  event.preventDefault();
  turn(0.15 * step[0], 0.15 * step[1]);
};
window.addEventListener("resize", draw);
offerLayers((chosen) => {
  [layer, pointed] = [chosen, null];
  draw();
});
document.getElementById("explore").dataset.ready = "true";
