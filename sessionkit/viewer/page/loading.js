// Asking the server. Each kind of question has at most one under way, so a slow page only gets fewer pictures.

// Milliseconds between frames and between questions. Beside a recording the page leaves the processor more time,
// and most where it has few cores, since a browser that is busy on all of them delays the commands.
const PACES = {
  free: { frame: 10, traces: 50, happenings: 100, check: 500 },
  recording: { frame: 25, traces: 60, happenings: 120, check: 1000 },
  sparing: { frame: 110, traces: 125, happenings: 250, check: 1000 },
};
const pace = () => PACES[!start?.recording ? "free" : navigator.hardwareConcurrency > 2 ? "recording" : "sparing"];
const LIVE_LAG_S = 0.15;
const LIVE_SPECTRUM_S = 4;
const GONE = "sessionkit no longer answers, so this picture is old. Its terminal says whether a run has ended or goes on.";
let hasDrawn = false;
let newest = { length: 0, at: 0 };

async function ask(what, parameters = {}, options = {}) {
  let response;
  try {
    response = await fetch(`/api/${what}?${new URLSearchParams({ ...parameters, token: TOKEN })}`, options);
  } catch {
    setText("state", "Not connected");
    showSilence(true);
    throw new Error(GONE);
  }
  if (response.status === 403) throw new Error(GONE);
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

const askJson = async (...question) => (await ask(...question)).json();

function filters() {
  const [low, high] = $("band").value.split(",").map(Number);
  return { high_pass: Math.max(low, Number($("high-pass").value)), low_pass: high, notch: Number($("notch").value) };
}

// No stretch is wider than a pixel, so no spike is lost.
const stepNow = () => Math.max(1, Math.floor(view.span / $("traces").width));
const stretchNow = () => ({ first: Math.floor(view.first) - 1, end: Math.ceil(view.first + view.span) + 1, step: stepNow() });
const aheadOf = stretch => ({ ...stretch, end: stretch.end + Math.ceil(2 * view.run.rate) });

async function loadTraces(name) {
  const channels = visibleChannels();
  // The server takes a second to load its filters, so the very first picture comes without them.
  const setting = { run: name, channels: channels.join(), ...(hasDrawn && filters()) };
  const wanted = isRolling() ? aheadOf(stretchNow()) : stretchNow();
  const key = JSON.stringify([setting, wanted.step]);
  const old = view.strip;
  const oldEnd = old ? old.first + old.count * old.step : 0;
  const goesOn = isRolling() && old?.key === key && oldEnd >= wanted.first && oldEnd <= wanted.end
    && old.first <= Math.max(wanted.first, oldestSample()) + 2 * old.step;
  const response = await ask("traces", { ...setting, ...wanted, first: goesOn ? oldEnd : wanted.first });
  const about = JSON.parse(response.headers.get("x-traces"));
  const values = new Float32Array(await response.arrayBuffer());
  if (name !== view.name) return false;
  const count = values.length / 2 / channels.length;
  const fresh = { ...about, key, channels, count, values, centred: !setting.high_pass };
  view.strip = goesOn && fresh.first === oldEnd ? joinedStrips(old, fresh, wanted.first) : fresh;
  if (about.length !== newest.length) newest = { length: about.length, at: performance.now() };
  view.run.length = about.length;
  view.dirty = true;
  const again = about.pending || !hasDrawn;
  hasDrawn = true;
  return again;
}

function joinedStrips(old, fresh, from) {
  const dropped = clamp(Math.floor((from - old.first) / old.step), 0, old.count);
  const count = old.count - dropped + fresh.count;
  const values = new Float32Array(2 * count * old.channels.length);
  old.channels.forEach((_, row) => {
    values.set(old.values.subarray(2 * (row * old.count + dropped), 2 * (row + 1) * old.count), 2 * row * count);
    values.set(fresh.values.subarray(2 * row * fresh.count, 2 * (row + 1) * fresh.count), 2 * ((row + 1) * count - fresh.count));
  });
  return { ...fresh, first: old.first + dropped * old.step, count, values };
}

async function loadHappenings(name) {
  const stretch = { ...stretchNow(), step: Math.ceil(view.span / $("traces").clientWidth) };
  const found = await askJson("happenings", { run: name, ...(isRolling() ? aheadOf(stretch) : stretch) });
  if (name !== view.name) return;
  view.happenings = found;
  if (found.colours) view.colours = new Map(found.colours);
  if (found.state) setText("state", found.state + (view.held ? ". The picture is held." : ""));
  say("run", found.warnings);
  showSilence(found.silent);
  view.dirty = true;
}

async function loadCheck(name) {
  const { length, rate } = view.run;
  const stretch = isRolling() ? { first: length - Math.round(LIVE_SPECTRUM_S * rate), end: length } : stretchNow();
  const found = await askJson("check", { run: name, ...stretch, channels: view.chosen.join() });
  if (name !== view.name) return;
  view.check = found;
  drawPanels();
}

// Asks again whenever `keyOf` changes, and all the time while the picture rolls or the answer is not whole.
async function keepLoading(kind, load, keyOf) {
  for (let loaded = null; ; ) {
    const key = view.run && JSON.stringify([visits, keyOf()]);
    if (!key || document.hidden || (kind === "check" && !hasDrawn) || (key === loaded && !isRolling() && !(view.run.live && kind === "happenings"))) {
      await sleep(document.hidden || start?.recording ? 100 : kind === "traces" ? 8 : 25);
      continue;
    }
    const began = performance.now();
    let restMs = isRolling() ? pace()[kind] : kind === "check" || (view.run.live && kind === "happenings") ? 150 : 0;
    try {
      const pending = await load(view.name);
      loaded = pending ? null : key;
      if (pending) restMs = 150;
      say(kind, []);
    } catch (error) {
      say(kind, [error.message]);
      restMs = 1000;
    }
    await sleep(restMs - (performance.now() - began));
  }
}

// The right edge follows the clock, a little behind the newest sample, so that blocks do not make it jerk.
function roll(elapsedMs) {
  const { rate, length } = view.run;
  const sinceS = Math.min((performance.now() - newest.at) / 1000, 1);
  const aim = length + (sinceS - LIVE_LAG_S) * rate;
  let edge = view.first + view.span + (elapsedMs / 1000) * rate;
  edge = Math.abs(aim - edge) > rate ? aim : edge + Math.min(1, elapsedMs / 500) * (aim - edge);
  const first = Math.min(edge, length + LIVE_LAG_S * rate) - view.span;
  view.dirty ||= first !== view.first;
  view.first = first;
}

async function loadFindings(name) {
  const run = view.run;
  $("diagnose").hidden = true;
  setText("verdict", "Looking for findings…");
  try {
    let found;
    while ((found = await askJson("findings", { run: name })).state === "working" && run === view.run) await sleep(400);
    if (run !== view.run) return;
    view.findings = found.findings ?? [];
    setText("verdict", `${found.state === "done" && !view.findings.length ? "No findings. " : ""}${found.text}`);
    listFindings();
    await loadHappenings(name);
  } catch (error) {
    setText("verdict", error.message);
  }
}
