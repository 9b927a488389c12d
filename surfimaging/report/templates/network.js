// A pathway's edges inside a pale cortex that can be turned.
const canvas = document.getElementById("network");
const cortex = data.cortex && (await unpackCortex(data.cortex));
const centre = data.cortex ? [0, -17, 8] : [0, 0, 0];
const SIDES = { L: [-84, -17, 8], R: [84, -17, 8], Front: [0, 80, 8] };
// At yaw 0 and pitch 0 the head is seen from behind, and at pitch π/2 from above.
const view = data.cortex ? { yaw: 0, pitch: 1.3 } : { yaw: 0, pitch: 1.2 };
let layer, pointed = null, nodes = [];

// The screen's right, up and towards-the-reader directions, in the head's axes.
function basis() {
  const [cy, sy, cp, sp] = [Math.cos(view.yaw), Math.sin(view.yaw), Math.cos(view.pitch), Math.sin(view.pitch)];
  return [[cy, -sy, 0], [sy * sp, cy * sp, cp], [-sy * cp, -cy * cp, sp]];
}

function projector() {
  const [right, up] = basis();
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const zoom = Math.min(width / 215, height / 220);
  return (x, y, z) => {
    const offset = [x - centre[0], y - centre[1], z - centre[2]];
    return [width / 2 + zoom * dot(right, ...offset), height / 2 - zoom * dot(up, ...offset)];
  };
}

function drawCortex(context, project) {
  context.drawImage(renderCortex(cortex, basis()[2], project, canvas.clientWidth, canvas.clientHeight), 0, 0);
  context.fillStyle = "#5d6875";
  for (const [name, place] of Object.entries(SIDES)) context.fillText(name, ...project(...place));
}

function drawEdges(context, places) {
  context.lineCap = "round";
  const boldest = Math.min(4, 80 / layer.edges.length);
  for (const [a, b, weight] of layer.edges) {
    context.globalAlpha = pointed === null || pointed === a || pointed === b ? 1 : 0.12;
    context.strokeStyle = `rgb(${colourOf(weight, layer.limit)})`;
    context.lineWidth = 1.2 + boldest * Math.min(1, Math.abs(weight) / layer.limit);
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
  if (cortex && canvas.clientHeight) drawCortex(context, project);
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
