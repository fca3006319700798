// The toolbar, the keys and the mouse. Keys mean what they mean in MNE's browser.

let dragged = null;
let pointer = null;

function choose(channels) {
  view.chosen = channels.length ? [...new Set(channels)].sort((a, b) => a - b) : view.run.channels.map((_, index) => index);
  view.rowsFit = true;
  keepSpectrum(null);
  layOut();
  setText("chosen-count", `${view.chosen.length} of ${view.run.channels.length}`);
  [...$("channel-boxes").querySelectorAll("input")].forEach((tick, index) => (tick.checked = view.chosen.includes(index)));
}

function toggleChannel(index, alone = view.chosen.length === view.run.channels.length) {
  choose(alone ? [index] : view.chosen.includes(index) ? view.chosen.filter(each => each !== index) : [...view.chosen, index]);
}

function offerChannels() {
  const tick = index => element("input", { type: "checkbox", onchange: () => toggleChannel(index, false) });
  $("channel-boxes").replaceChildren(...view.run.channels.map(({ name }, index) => element("label", { title: name }, tick(index), name)));
  choose([]);
}

function setRows(rows) {
  view.rowsFit = false;
  showRows(view.top, rows);
}

function setScale(microvolts) {
  view.scale = $("scale").value = microvolts;
  view.scaleFits = false;
  view.dirty = true;
}

function zoom(span, share = 0) {
  const anchor = isRolling() ? 1 : share;
  const wanted = clamp(span, 8, longestSpan());
  moveTo(view.first + anchor * (view.span - wanted), wanted);
}

function pan(samples) {
  hold(true);
  moveTo(view.first + samples);
}

function nextSpan(way) {
  const spans = SPANS_S.map(each => each * view.run.rate);
  return (way > 0 ? spans.find(each => each > 1.01 * view.span) : spans.findLast(each => each < 0.99 * view.span)) ?? (way > 0 ? Infinity : 0);
}

function onKey(event) {
  const typing = event.target.matches("select, input[type=text]") || (event.key === " " && event.target.matches("button, input, summary"));
  if (!view.run || typing || event.ctrlKey || event.metaKey || event.altKey || $("help").open) return;
  const rescale = way => setScale(SCALES_UV[clamp(SCALES_UV.indexOf(view.scale) + way, 0, SCALES_UV.length - 1)]);
  const stride = view.span * (event.shiftKey ? 1 : 0.25);
  const more = Math.max(1, Math.round(view.rows / 4));
  const deed = {
    ArrowLeft: () => pan(-stride),
    ArrowRight: () => pan(stride),
    ArrowUp: () => showRows(view.top - view.rows),
    ArrowDown: () => showRows(view.top + view.rows),
    PageUp: () => setRows(view.rows + more),
    PageDown: () => setRows(view.rows - more),
    Home: () => zoom(nextSpan(-1)),
    End: () => zoom(nextSpan(1)),
    "+": () => rescale(-1),
    "=": () => rescale(-1),
    "-": () => rescale(1),
    " ": () => hold(!view.held),
    Escape: () => ($("chooser").open = false),
    "?": () => $("help").showModal(),
  }[event.key];
  if (!deed) return;
  event.preventDefault();
  deed();
}

function pointed(event) {
  const { left, top } = $("plot").getBoundingClientRect();
  const [x, y] = [event.clientX - left, event.clientY - top];
  const lane = Object.keys(lanes).find(name => y >= lanes[name].top && y < lanes[name].bottom);
  const channel = lane === "traces" ? visibleChannels()[Math.floor(((y - lanes.traces.top) / lanes.traces.height) * view.rows)] : undefined;
  return { x, y, lane, channel };
}

function onPress(event) {
  if (event.button) return;
  $("plot").setPointerCapture(event.pointerId);
  dragged = { ...pointed(event), moved: false };
  onMove(event);
}

function onMove(event) {
  const { x, channel, lane } = pointed(event);
  if (dragged?.lane === "whole") moveTo(((x - LEFT) / plotWidth) * view.run.length - view.span / 2);
  else if (dragged && (dragged.moved || Math.abs(x - dragged.x) > 4)) {
    pan(((dragged.x - x) / plotWidth) * view.span);
    Object.assign(dragged, { x, moved: true });
  }
  $("plot").style.cursor = (x < LEFT && channel !== undefined && view.run.marks) || ["whole", "findings", "trials"].includes(lane) ? "pointer" : "";
  pointer = { clientX: event.clientX, clientY: event.clientY };
  showReadout();
}

function showReadout() {
  const { x, channel } = pointer ? pointed(pointer) : { x: 0 };
  setText("readout", x < LEFT || sampleAt(x) < 0 ? "" : readout(Math.round(sampleAt(x)), channel));
}

function readout(sample, channel) {
  const strip = view.strip;
  const time = clock(sample / view.run.rate, 3);
  const row = strip?.channels.indexOf(channel) ?? -1;
  const index = row < 0 ? -1 : Math.floor((sample - strip.first) / strip.step);
  if (index < 0 || index >= strip.count) return time;
  const { name, unit } = view.run.channels[channel];
  const ends = [0, 1].map(side => strip.values[2 * (row * strip.count + index) + side].toFixed(1));
  return `${time} · ${name}: ${[...new Set(ends)].join(" to ")} ${unit}`;
}

function onRelease() {
  const [press, run] = [dragged, view.run];
  dragged = null;
  if (!press || press.moved) return;
  const sample = sampleAt(press.x);
  if (press.x < LEFT && press.channel !== undefined && !run.live) {
    const { name } = run.channels[press.channel];
    mark("bad_channels", name, !run.marks?.bad_channels.includes(name));
  } else if (press.lane === "findings") goToFinding(view.findings[Math.floor(press.y / 17)]);
  else if (press.lane === "trials") {
    const trial = run.trials.find(each => each.first <= sample && sample <= each.end);
    if (trial) goTo(trial.first, trial.end);
  }
}

function onWheel(event) {
  event.preventDefault();
  const sideways = event.shiftKey ? event.deltaY || event.deltaX : Math.abs(event.deltaX) > Math.abs(event.deltaY) ? event.deltaX : 0;
  if (event.ctrlKey) zoom(view.span * 1.004 ** clamp(event.deltaY, -100, 100), clamp((pointed(event).x - LEFT) / plotWidth, 0, 1));
  else if (sideways) pan((sideways / plotWidth) * view.span);
  else showRows(view.top + Math.sign(event.deltaY));
}

function wireControls() {
  $("scale").append(...SCALES_UV.map(each => element("option", { value: each }, `${each} µV`)));
  setScale(view.scale);
  $("scale").onchange = () => setScale(Number($("scale").value));
  $("span").onchange = () => zoom(Number($("span").value) * view.run.rate);
  // The keys belong to the picture again once something is chosen.
  $("tools").addEventListener("change", event => event.target.matches("select") && event.target.blur());
  addEventListener("click", event => event.detail && document.activeElement.matches("button, summary, [type=checkbox]") && document.activeElement.blur());
  $("plot").onpointerleave = () => {
    pointer = null;
    showReadout();
  };
  $("hold").onclick = () => hold(!view.held);
  $("choose-all").onclick = () => choose([]);
  $("choose-none").onclick = () => choose([0]);
  $("choose-eeg").onclick = () => choose(view.run.channels.flatMap(({ kind }, index) => (kind === "eeg" ? [index] : [])));
  $("keep-spectrum").onclick = () => keepSpectrum(keptSpectrum ? null : view.check?.spectrum);
  $("diagnose").onclick = () => loadFindings(view.name);
  $("excluded").onchange = () => mark("excluded", null, $("excluded").checked);
  $("add-note").onclick = async () => {
    if ($("note").value.trim()) await mark("notes", $("note").value, true);
    $("note").value = "";
  };
  $("note").onkeydown = event => event.key === "Enter" && $("add-note").click();
  $("help-button").onclick = () => $("help").showModal();
  $("close-help").onclick = () => $("help").close();
  $("theme").onclick = () => {
    setTheme(!document.documentElement.classList.contains("dark"));
    drawPanels();
  };
  Object.assign($("plot"), { onpointerdown: onPress, onpointermove: onMove, onpointerup: onRelease, onpointercancel: () => (dragged = null) });
  $("plot").addEventListener("wheel", onWheel, { passive: false });
  addEventListener("keydown", onKey);
  addEventListener("pointerdown", event => $("chooser").contains(event.target) || ($("chooser").open = false));
  new ResizeObserver(() => (view.dirty = true)).observe($("plot"));
}
