// The traces, written pixel by pixel: for each column, a line from the least to the greatest value in it.
// That is many times faster than a canvas path, and needs no graphics card.

const MOST_ROWS_SWING = 3;
let image = null;

function packed(colour) {
  const [red, green, blue] = [1, 3, 5].map(at => parseInt(colour.slice(at, at + 2), 16));
  return (blue << 16) | (green << 8) | red;
}

// The value at a row's middle, and its units from one row to the next. What is no voltage fills its own row.
function rowScale(strip, row) {
  const voltage = view.run.channels[strip.channels[row]].voltage;
  if (voltage && !strip.centred) return { middle: 0, units: view.scale };
  let [low, high, sum, count] = [Infinity, -Infinity, 0, 0];
  for (let at = 2 * row * strip.count; at < 2 * (row + 1) * strip.count; at++) {
    const value = strip.values[at];
    if (value !== value) continue;
    if (value < low) low = value;
    if (value > high) high = value;
    sum += value;
    count++;
  }
  return voltage ? { middle: sum / count, units: view.scale } : { middle: (low + high) / 2, units: 1.4 * (high - low) || 1 };
}

function drawTraces() {
  const canvas = $("traces");
  const { width, height } = canvas;
  if (!width || !height) return;
  if (image?.width !== width || image.height !== height) image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer).fill(0);
  const strip = view.strip;
  const rowHeight = height / view.rows;
  visibleChannels().forEach((channel, place) => {
    const row = strip?.channels.indexOf(channel) ?? -1;
    if (row < 0 || !strip.count) return;
    const { middle, units } = rowScale(strip, row);
    const bad = view.run.bads.includes(view.run.channels[channel].name);
    const colour = packed(theme[bad ? "trace-bad" : channel % 2 ? "trace-other" : "trace"]);
    const gain = rowHeight / units;
    const centre = (place + 0.5) * rowHeight;
    const values = strip.values.subarray(2 * row * strip.count, 2 * (row + 1) * strip.count);
    const swing = [Math.max(0, centre - MOST_ROWS_SWING * rowHeight), Math.min(height, centre + MOST_ROWS_SWING * rowHeight)];
    drawRow(pixels, width, values, strip, centre + middle * gain, gain, swing, colour);
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function drawRow(pixels, width, values, strip, zero, gain, [ceiling, floor], colour) {
  const perPixel = view.span / width / strip.step;
  // Whole pixels, so that a rolling picture does not shimmer.
  const start = Math.floor(view.first / strip.step / perPixel) * perPixel - strip.first / strip.step;
  const thickness = Math.max(1, devicePixelRatio * 0.75) / 2;
  const last = strip.count - 1;
  const between = (at, side) => {
    const index = Math.floor(at);
    const share = at - index;
    return share ? values[2 * index + side] * (1 - share) + values[2 * index + 2 + side] * share : values[2 * index + side];
  };
  for (let x = 0; x < width; x++) {
    const from = start + x * perPixel;
    const to = from + perPixel;
    if (to <= 0 || from > last) continue;
    // The values on the column's edges join it to its neighbours.
    const left = Math.max(from, 0);
    const right = Math.min(to, last);
    const atLeft = (between(left, 0) + between(left, 1)) / 2;
    const atRight = (between(right, 0) + between(right, 1)) / 2;
    let low = Infinity;
    let high = -Infinity;
    if (atLeft === atLeft) low = high = atLeft;
    if (atRight < low) low = atRight;
    if (atRight > high) high = atRight;
    let holdsSample = false;
    for (let index = Math.ceil(left); index < to && index <= last; index++) {
      if (values[2 * index] < low) low = values[2 * index];
      if (values[2 * index + 1] > high) high = values[2 * index + 1];
      holdsSample = true;
    }
    if (low > high) continue;
    // What is out of reach is dotted, so that it does not look like an amplifier at its limit.
    if ((zero - low * gain < ceiling || zero - high * gain > floor) && x % 4) continue;
    const pad = holdsSample && perPixel < 1 / 8 ? 5 * thickness : thickness;
    const top = clamp(zero - high * gain - pad, ceiling, floor - 1);
    const bottom = clamp(zero - low * gain + pad, ceiling + 1, floor);
    for (let y = Math.floor(top); y < bottom; y++) {
      const cover = (bottom < y + 1 ? bottom : y + 1) - (top > y ? top : y);
      const alpha = (cover * 255) | 0;
      const at = y * width + x;
      if (alpha > pixels[at] >>> 24) pixels[at] = (alpha << 24) | colour;
    }
  }
}
