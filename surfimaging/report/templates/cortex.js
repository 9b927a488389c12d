// The cortical surface, shaded into an image with a depth buffer. It needs no WebGL, which remote desktops lack.
const dot = (a, x, y, z) => a[0] * x + a[1] * y + a[2] * z;

async function unpackCortex({ tenths, normals, faces }) {
  return {
    vertices: Float32Array.from(await unpack(tenths, Int16Array), (value) => value / 10),
    normals: await unpack(normals),
    faces: await unpack(faces, Int16Array),
  };
}

// Each vertex as the screen sees it: x, y, nearness and grey level.
function shadeVertices({ vertices, normals }, towards, project) {
  const shaded = [];
  for (let i = 0; i < vertices.length; i += 3) {
    const [x, y, z] = [vertices[i], vertices[i + 1], vertices[i + 2]];
    const facing = Math.max(0, dot(towards, normals[i], normals[i + 1], normals[i + 2]) / 127);
    const [across, down] = project(x, y, z);
    shaded.push({ x: across, y: down, near: dot(towards, x, y, z), grey: 190 + 58 * facing });
  }
  return shaded;
}

function fillTriangle(image, nearness, a, b, c) {
  const area = (b.x - a.x) * (c.y - a.y) - (c.x - a.x) * (b.y - a.y);
  if (area >= 0) return; // it faces away
  const right = Math.min(image.width - 1, Math.max(a.x, b.x, c.x));
  const bottom = Math.min(image.height - 1, Math.max(a.y, b.y, c.y));
  for (let y = Math.max(0, Math.ceil(Math.min(a.y, b.y, c.y))); y <= bottom; y++) {
    for (let x = Math.max(0, Math.ceil(Math.min(a.x, b.x, c.x))); x <= right; x++) {
      const ofB = ((x - a.x) * (c.y - a.y) - (c.x - a.x) * (y - a.y)) / area;
      const ofC = ((b.x - a.x) * (y - a.y) - (x - a.x) * (b.y - a.y)) / area;
      const ofA = 1 - ofB - ofC;
      const near = ofA * a.near + ofB * b.near + ofC * c.near;
      const pixel = y * image.width + x;
      if (ofA < 0 || ofB < 0 || ofC < 0 || near < nearness[pixel]) continue;
      nearness[pixel] = near;
      const grey = ofA * a.grey + ofB * b.grey + ofC * c.grey;
      image.data[4 * pixel] = image.data[4 * pixel + 1] = image.data[4 * pixel + 2] = grey;
      image.data[4 * pixel + 3] = 255;
    }
  }
}

function renderCortex(cortex, towards, project, width, height) {
  const image = new ImageData(width, height);
  const nearness = new Float32Array(width * height).fill(-Infinity);
  const shaded = shadeVertices(cortex, towards, project);
  const { faces } = cortex;
  for (let i = 0; i < faces.length; i += 3) {
    fillTriangle(image, nearness, shaded[faces[i]], shaded[faces[i + 1]], shaded[faces[i + 2]]);
  }
  return asCanvas(image);
}
