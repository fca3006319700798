// All that shares the traces' time axis: findings, trials, markers, the decoder's outputs, the drift, and the bar of the whole run.

const LEFT = 84;
const RIGHT = 16;
const TICKS_S = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200];
const DASHES = [[], [7, 2], [2, 2], [9, 2, 2, 2]];
const LEAST_ROW_PX = 14;
const MOST_FINDING_ROWS = 3;
let lanes = {};
let plotWidth = 1;
let pen = null;

const xOf = sample => LEFT + ((sample - view.first) / view.span) * plotWidth;
const sampleAt = x => view.first + ((x - LEFT) / plotWidth) * view.span;
const isWrong = trial => trial.predicted !== null && trial.predicted !== trial.label;

function sized(canvas, width, height) {
  const wanted = [width, height].map(each => Math.max(1, Math.round(each * devicePixelRatio)));
  if (canvas.width !== wanted[0] || canvas.height !== wanted[1]) {
    [canvas.width, canvas.height] = wanted;
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  }
  return canvas;
}

function layOut() {
  const { clientWidth: width, clientHeight: height } = $("plot");
  const decoded = Boolean(view.happenings?.decoder);
  const heights = {
    findings: 17 * Math.min(view.findings.length, MOST_FINDING_ROWS),
    trials: 22,
    markers: 15,
    traces: 0,
    commands: decoded ? 20 : 0,
    key: decoded ? 15 : 0,
    decoder: decoded ? Math.min(130, height / 7) : 0,
    guard: decoded ? 18 : 0,
    drift: view.happenings?.drift ? 36 : 0,
    axis: 22,
    whole: view.run.live ? 0 : 22,
  };
  heights.traces = Math.max(40, Math.floor(height - Object.values(heights).reduce((a, b) => a + b)));
  let top = 0;
  lanes = Object.fromEntries(Object.entries(heights).map(([name, size]) => [name, { top, height: size, bottom: (top += size) }]));
  if (view.rowsFit) showRows(view.top, Math.floor(heights.traces / LEAST_ROW_PX));
  plotWidth = Math.max(50, width - LEFT - RIGHT);
  Object.assign(sized($("traces"), plotWidth, heights.traces).style, { left: `${LEFT}px`, top: `${lanes.traces.top}px` });
  pen = sized($("lanes"), width, height).getContext("2d", { alpha: false });
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.textBaseline = "middle";
  box(0, 0, width, height, theme.paper);
}

function box(x, y, width, height, colour, alpha = 1) {
  pen.globalAlpha = alpha;
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
  pen.globalAlpha = 1;
}

function write(text, x, y, colour = theme.ink, { align = "left", room = 1000, font = "12px" } = {}) {
  pen.font = `${font} system-ui, sans-serif`;
  let width = pen.measureText(text).width;
  if (width > room) {
    const letters = Math.floor((text.length * room) / width) - 1;
    if (letters < 1) return 0;
    [text, width] = [`${text.slice(0, letters)}…`, room];
  }
  Object.assign(pen, { fillStyle: colour, textAlign: align }).fillText(text, x, y, room);
  return width;
}

function band(first, end, top, height, colour, alpha, text, textColour = theme.ink) {
  const [x, right] = [Math.max(xOf(first), LEFT), Math.min(xOf(end), LEFT + plotWidth)];
  if (right < x) return;
  box(x, top, Math.max(right - x, 1), height, colour, alpha);
  if (text && right - x > 14) write(text, x + 4, top + height / 2, textColour, { room: right - x - 6 });
}

function drawLanes() {
  layOut();
  drawAxis();
  drawNames();
  if (!view.run.live) drawWhole();
  const found = view.happenings;
  if (!found) return;
  const titles = { findings: "Findings", trials: "Trials", markers: "Markers", commands: "Commands", decoder: found.decoder?.title, guard: "Blocked", drift: "Drift" };
  for (const [name, title] of Object.entries(titles)) {
    const lane = lanes[name];
    if (!lane.height) continue;
    write(title, 6, lane.top + lane.height / 2, theme.faint);
    if (name !== "findings") box(0, name === "commands" ? lane.top : lane.bottom, LEFT + plotWidth, name === "trials" ? 0 : 1, theme.rule);
  }
  if (found.decoder) drawDecoder(found.decoder);
  if (found.drift) drawLines(lanes.drift, [{ points: found.drift, thresholds: [[0, 1]] }], null);
  drawTrials(found.trials);
  drawFindings();
  drawMoments(found);
}

function drawAxis() {
  const { rate } = view.run;
  const tickS = TICKS_S.find(each => ((each * rate) / view.span) * plotWidth >= 70) ?? TICKS_S.at(-1);
  const digits = Math.max(0, -Math.floor(Math.log10(tickS) + 1e-9));
  for (let index = Math.max(0, Math.ceil(view.first / rate / tickS)); index * tickS * rate <= view.first + view.span; index++) {
    const x = xOf(index * tickS * rate);
    box(x, lanes.traces.top, 1, lanes.axis.top + 4 - lanes.traces.top, theme.rule, 0.6);
    if (x < LEFT + plotWidth - 8) write(clock(index * tickS, digits), x, lanes.axis.top + 13, theme.faint, { align: "center" });
  }
  box(0, lanes.axis.top, LEFT + plotWidth, 1, theme.rule);
}

function drawNames() {
  const { top, height } = lanes.traces;
  const rowHeight = height / view.rows;
  const every = Math.ceil(9 / rowHeight);
  visibleChannels().forEach((channel, row) => {
    if (row % every) return;
    const { name } = view.run.channels[channel];
    const bad = view.run.bads.includes(name);
    const look = { align: "right", room: LEFT - 10, font: `${clamp(rowHeight * every - 1, 9, 12)}px` };
    write(bad ? `✗ ${name}` : name, LEFT - 6, top + (row + 0.5) * rowHeight, theme[bad ? "warning" : channel % 2 ? "trace-other" : "trace"], look);
  });
  // The scale bar is one row high.
  const y = top + rowHeight * Math.max(0, view.rows - 1);
  box(LEFT + plotWidth + 2, y, 2, rowHeight, theme.ink);
  pen.save();
  pen.translate(LEFT + plotWidth + 11, Math.min(y + rowHeight / 2, top + height - 24));
  pen.rotate(-Math.PI / 2);
  write(`${view.scale} µV`, 0, 0, theme.ink, { align: "center", font: "11px" });
  pen.restore();
  if (view.rows < view.chosen.length) {
    const share = height / view.chosen.length;
    box(1, top, 3, height, theme.rule);
    box(1, top + view.top * share, 3, view.rows * share, theme.accent);
  }
}

function drawTrials(trials) {
  for (const [number, first, end, label] of trials) {
    const trial = view.run.trials[number - 1];
    const sign = !trial ? "" : trial.left_out ? "– " : trial.predicted === null ? "" : isWrong(trial) ? "✗ " : "✓ ";
    const why = trial?.left_out ? ` (${trial.left_out})` : trial && isWrong(trial) ? `, taken for ${trial.predicted}` : "";
    const colour = trial?.left_out ? theme.faint : colourOf(label);
    band(first, end, lanes.traces.top, lanes.axis.top - lanes.traces.top, colour, 0.09);
    band(first, end, lanes.trials.top + 2, lanes.trials.height - 3, colour, 0.45, `${sign}${number} ${label}${why}`);
  }
}

function drawFindings() {
  view.findings.slice(0, MOST_FINDING_ROWS).forEach((finding, row) => {
    const text = `${finding.kind}: ${finding.headline}`;
    band(finding.first, finding.end, 17 * row + 1, 15, finding.grave ? theme.warning : theme.faint, 0.3, text);
  });
}

function drawMoments(found) {
  const { top, height } = lanes.traces;
  for (const [first, last] of found.damaged ?? []) band(first, last + 1, lanes.trials.top, top + height - lanes.trials.top, theme.warning, 0.4);
  const kinds = [[found.markers, theme.faint, 1, 0.45], [found.actions, theme.accent, 1, 1], [found.gaps, theme.warning, 3, 1]];
  const inView = moments => moments.map(([sample, text]) => [xOf(sample), text]).filter(([x]) => x >= LEFT && x <= LEFT + plotWidth);
  const crowded = found.markers.length > plotWidth / 12;
  kinds.forEach(([moments, colour, width, alpha], row) => {
    for (const [x] of inView(moments)) box(x, lanes.markers.top + 1, width, crowded && !row ? 13 : height + 14, colour, alpha);
  });
  // A label covers the lines behind it, and the rarer kinds come last.
  kinds.forEach(([moments, colour, width], row) => {
    let free = LEFT;
    for (const [x, text] of crowded && !row ? [] : inView(moments)) {
      if (x < free) continue;
      const look = { room: Math.min(220, LEFT + plotWidth - x - 4), font: `${row ? "bold " : ""}11px` };
      box(x + width, lanes.markers.top + 1, write(text, x + 4, -20, colour, look) + 4, 13, theme.paper);
      free = x + 10 + write(text, x + 4, lanes.markers.top + 8, colour, look);
    }
  });
}

function drawDecoder({ lines, commands, blocks, range }) {
  for (const [first, end, reason] of blocks) {
    band(first, end, lanes.decoder.top, lanes.decoder.height, theme.faint, 0.12);
    band(first, end, lanes.guard.top + 2, lanes.guard.height - 3, theme.faint, 0.45, reason);
  }
  drawLines(lanes.decoder, lines, range);
  commands.forEach(([sample, name], index) => {
    const x = xOf(sample);
    if (x < LEFT || x > LEFT + plotWidth) return;
    const room = Math.min(xOf(commands[index + 1]?.[0] ?? Infinity), LEFT + plotWidth) - x - 8;
    box(x - 1.5, lanes.commands.top + 3, 3, lanes.commands.height - 4, colourOf(name));
    if (room > 16) write(name, x + 5, lanes.commands.top + 12, theme.ink, { room });
  });
}

// Each line has its own dashes and carries its name, so that colour is not needed. Thresholds are thin.
function drawLines(lane, lines, range) {
  const all = lines.flatMap(line => [...line.points[1], ...line.points[2], ...line.thresholds.map(each => 1.2 * each[1])]);
  const [low, high] = range ?? [Math.floor(Math.min(0, ...all)), Math.ceil(Math.max(1, ...all))];
  const yOf = value => lane.bottom - 5 - ((value - low) / (high - low)) * (lane.height - 10);
  for (const value of [high, low]) write(`${value}`, LEFT - 4, yOf(value), theme.faint, { align: "right", font: "10px" });
  pen.save();
  pen.beginPath();
  pen.rect(LEFT, lane.top - 15, plotWidth, lane.height + 15);
  pen.clip();
  let keyX = LEFT + 6;
  lines.forEach(({ name, points: [samples, least, most], thresholds }, index) => {
    const dashes = view.span > 120 * view.run.rate ? [] : DASHES[index % DASHES.length];
    const colour = name === undefined ? theme.ink : colourOf(name);
    thresholds.forEach(([from, value], at) => band(from, thresholds[at + 1]?.[0] ?? Infinity, yOf(value), 1, colour, 0.75));
    Object.assign(pen, { strokeStyle: colour, lineWidth: samples.length > plotWidth / 2 ? 1 : 1.8 }).setLineDash(dashes);
    pen.beginPath();
    samples.forEach((sample, at) => {
      pen.lineTo(xOf(sample), yOf(least[at]));
      if (most[at] !== least[at]) pen.lineTo(xOf(sample), yOf(most[at]));
    });
    pen.stroke();
    if (name === undefined) return;
    const y = lanes.key.top + 8;
    pen.beginPath();
    pen.moveTo(keyX, y);
    pen.lineTo(keyX + 22, y);
    pen.stroke();
    const text = thresholds.length ? `${name} (threshold ${thresholds.findLast(each => each[0] <= Math.max(0, view.first + view.span))[1].toFixed(2)})` : name;
    keyX += 40 + write(text, keyX + 26, y, theme.faint, { room: plotWidth / lines.length - 40, font: "11px" });
  });
  pen.restore();
}

function drawWhole() {
  const { top, height } = lanes.whole;
  const place = sample => LEFT + (sample / view.run.length) * plotWidth;
  write("Whole run", 6, top + height / 2 - 1, theme.faint);
  box(LEFT, top, plotWidth, height - 4, theme.wash);
  for (const trial of view.run.trials) {
    const width = Math.max(1, place(trial.end) - place(trial.first));
    box(place(trial.first), top + 9, width, 7, colourOf(trial.label), 0.8);
    if (isWrong(trial)) write("✗", place(trial.first) + width / 2, top + 5, theme.ink, { align: "center", font: "9px" });
  }
  for (const [first] of view.happenings?.damaged ?? []) write("damaged", place(first), top + 9, theme.warning, { align: "center", font: "bold 10px" });
  for (const finding of view.findings) box(place(finding.first) - 1, top, 3, height - 4, theme.warning);
  Object.assign(pen, { strokeStyle: theme.accent, lineWidth: 2 });
  pen.strokeRect(place(view.first), top, Math.max(3, place(view.first + view.span) - place(view.first)), height - 4);
}
