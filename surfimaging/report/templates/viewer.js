// What both interactive views share: their data, the colour scale and the choice of a layer.
const data = JSON.parse(document.getElementById("viewer-data").textContent);
const readout = document.getElementById("readout");

// The inverse of `_packed` in viewer.py.
async function unpack(text, Numbers = Int8Array) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Numbers(await new Response(stream).arrayBuffer());
}

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const colourOf = (weight, limit) => data.palette[Math.round(127 * (1 + clamp(weight / limit, -1, 1)))];
const rounded = (value) => String(Number(value.toPrecision(2))).replace(/^-/, "−");

// Calls `show` with the first layer, and with each that the reader then picks.
function offerLayers(show) {
  const select = document.getElementById("layer");
  data.layers.forEach((layer) => select.add(new Option(layer.name)));
  const stops = data.palette.map((colour) => `rgb(${colour})`);
  document.getElementById("scale-bar").style.background = `linear-gradient(to right, ${stops})`;
  select.onchange = () => {
    const layer = data.layers[select.selectedIndex];
    document.getElementById("scale-low").textContent = rounded(-layer.limit);
    document.getElementById("scale-high").textContent = rounded(layer.limit);
    show(layer);
  };
  select.onchange();
}

// Clears the canvas at the screen's resolution, and returns a context that measures in CSS pixels.
function freshContext(canvas) {
  const ratio = window.devicePixelRatio;
  canvas.width = Math.round(canvas.clientWidth * ratio);
  canvas.height = Math.round(canvas.clientHeight * ratio);
  const context = canvas.getContext("2d");
  context.scale(ratio, ratio);
  context.font = "14px system-ui, sans-serif";
  context.textAlign = "center";
  context.textBaseline = "middle";
  return context;
}

function asCanvas(image) {
  const canvas = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}
