// The head map and the spectrum. Both are of the unfiltered signal.

const HEAD_RADIUS = 112;
const DECADES = [-2, 3];
let keptSpectrum = null;
let drawnHead = "";
let isSilent = false;

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function drawPanels() {
  if (!view.check) return;
  drawHead(view.check.quality);
  fitScale(view.check.quality.channels);
  drawSpectrum(view.check.spectrum);
}

// Without a signal, the map and the spectrum are of the last that came, and must not pass for the present.
function showSilence(silent) {
  if (isSilent === Boolean(silent && view.run?.live)) return;
  isSilent = !isSilent;
  document.body.classList.toggle("silent", isSilent);
  if (view.run) drawPanels();
}

// Once for each run, a row is made at least five times the typical amplitude high.
function fitScale(checks) {
  const sizes = checks.filter((_, index) => view.run.channels[index].kind === "eeg").map(each => each.signal).sort((a, b) => a - b);
  if (!view.scaleFits || !sizes[sizes.length >> 1]) return;
  setScale(SCALES_UV.find(each => each >= 5 * sizes[sizes.length >> 1]) ?? SCALES_UV.at(-1));
}

// An electrode with a fault is a filled square, and a sound one an open circle.
function drawHead({ channels: checks, advice, first, end }) {
  const { rate, channels } = view.run;
  setText("judged", isRolling() && !isSilent ? "now" : `${clock(first / rate)} to ${clock(end / rate)}`);
  const key = JSON.stringify([view.name, checks.map(each => each.quality), view.chosen, isSilent, Boolean(view.places)]);
  if (key === drawnHead) return;
  drawnHead = key;
  const electrodes = channels
    .map((channel, index) => ({ ...channel, index, place: view.places?.[index], quality: checks[index]?.quality ?? "ok" }))
    .filter(each => each.voltage);
  const placed = electrodes.filter(each => each.place && each.kind === "eeg");
  const apart = (one, other) => Math.hypot(one.place[0] - other.place[0], one.place[1] - other.place[1]) || Infinity;
  const nearest = placed.map(one => Math.min(...placed.map(other => apart(one, other)))).sort((a, b) => a - b);
  const radius = clamp((nearest[nearest.length >> 2] * HEAD_RADIUS) / 2, 4, 13);
  const outline = "M-12 -111 L0 -126 L12 -111 M-111 -16 q-16 16 0 32 M111 -16 q16 16 0 32";
  $("head").style.display = placed.length ? "" : "none";
  $("head").replaceChildren(
    shape("circle", { r: HEAD_RADIUS, class: "outline" }),
    shape("path", { d: outline, class: "outline" }),
    ...placed.map(each => electrodeShape(each, radius)),
  );
  const others = view.places ? electrodes.filter(each => !placed.includes(each)) : [];
  $("unplaced").replaceChildren(
    ...(others.length ? [element("p", { className: "faint" }, "Without a known place on the head:")] : []),
    ...others.map(({ name, index, quality }) => {
      const sound = quality === "ok";
      return element("button", { className: sound ? "" : "fault", onclick: () => toggleChannel(index) }, sound ? name : `${name}: ${quality}`);
    }),
  );
  const faults = Object.entries(advice).flatMap(([word, remedy]) => {
    const names = electrodes.filter(each => each.quality === word).map(each => each.name);
    const listed = names.slice(0, 12).join(", ") + (names.length > 12 ? ` and ${names.length - 12} more` : "");
    return names.length ? [element("p", {}, element("b", {}, `${word}: ${listed}`), ` – ${remedy}.`)] : [];
  });
  const sound = electrodes.filter(each => each.quality === "ok").length;
  const summary = checks.length ? `${sound} of ${electrodes.length} channels ${isSilent ? "were ok when the signal stopped" : "are ok"}.` : "There is too little signal to judge.";
  $("faults").replaceChildren(element("p", {}, summary), ...faults);
}

function electrodeShape({ name, index, place, quality }, radius) {
  const reach = Math.min(1, 1.1 / Math.hypot(...place)) * HEAD_RADIUS;
  const short = name.replace(/^EEG[ :_-]*|[-_ ]?ref$|\.+$/gi, "").slice(0, 5);
  const group = shape(
    "g",
    { transform: `translate(${place[0] * reach} ${-place[1] * reach})`, class: view.chosen.includes(index) ? "shown" : "" },
    shape("title", {}, `${name}: ${quality}`),
    quality === "ok" ? shape("circle", { r: radius }) : shape("rect", { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius }),
    shape("text", { "font-size": radius * (short.length > 2 ? 0.8 : 0.95) }, short),
  );
  group.onclick = () => toggleChannel(index);
  return group;
}

// The scale is fixed, so that a rise shows as a rise.
function drawSpectrum(spectrum) {
  const canvas = $("spectrum");
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.textBaseline = "middle";
  setText("spectrum-of", spectrum ? `of ${spectrum.channels} chosen, µV²/Hz` : "");
  const kept = keptSpectrum ? ` (was ${keptSpectrum.alpha.toFixed(1)})` : "";
  setText("alpha", spectrum ? `Alpha: ${spectrum.alpha.toFixed(1)} µV${kept}` : "");
  if (!spectrum) return;
  const [left, bottom, topHz] = [34, height - 16, Math.max(1, spectrum.power.length - 1)];
  const xOfHz = hz => left + (hz / topHz) * (width - left - 4);
  const yOf = power => bottom - clamp((Math.log10(power) - DECADES[0]) / (DECADES[1] - DECADES[0]), 0, 1) * (bottom - 6);
  const [from, to] = spectrum.alpha_hz.map(xOfHz);
  box(from, 6, to - from, bottom - 6, theme.accent, 0.15);
  for (let decade = DECADES[0]; decade <= DECADES[1]; decade++) {
    box(left, yOf(10 ** decade), width - left - 4, 1, theme.rule);
    write(`${Number((10 ** decade).toPrecision(1))}`, left - 4, yOf(10 ** decade), theme.faint, { align: "right", font: "10px" });
  }
  for (let hz = 0; hz < topHz - 6; hz += 10) write(`${hz}`, xOfHz(hz), bottom + 9, theme.faint, { align: "center", font: "10px" });
  write("Hz", width - 2, bottom + 9, theme.faint, { align: "right", font: "10px" });
  for (const [line, colour, dashes] of [[keptSpectrum, theme.faint, [4, 3]], [spectrum, theme.accent, []]]) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1.8 }).setLineDash(dashes);
    pen.beginPath();
    line?.power.forEach((power, hz) => hz > 1 && pen.lineTo(xOfHz(hz), yOf(power)));
    pen.stroke();
  }
}

// It is forgotten with another choice of channels, since it could no longer be compared.
function keepSpectrum(spectrum) {
  keptSpectrum = spectrum;
  setText("keep-spectrum", keptSpectrum ? "Forget" : "Keep to compare");
  drawPanels();
}
