// What is being shown. The page's scripts are joined into one module, in the order that routes.py gives.
// Times are sample indices throughout. Users' text only ever becomes text nodes or is painted on a canvas.

const TOKEN = new URLSearchParams(location.search).get("token");
const SCALES_UV = [2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 20000];
const SPANS_S = [0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600];

const view = {
  name: null, // the run, as the server knows it
  run: null, // its description
  first: 0,
  span: 1,
  scale: 50, // µV from one row to the next
  scaleFits: true, // whether it is still to be chosen from the signal
  chosen: [], // indices of channels
  top: 0, // of those, the first on the screen
  rows: 1,
  rowsFit: true, // whether their number follows the room that there is
  held: false, // whether a live picture stands still
  strip: null, // the traces that are loaded
  happenings: null,
  findings: [],
  colours: new Map(),
  check: null,
  places: null,
  dirty: true,
};
let start = null; // what the server serves
let visits = 0; // how often the address has changed
const theme = {};
const warnings = new Map();

const $ = id => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const sleep = ms => new Promise(done => setTimeout(done, ms));
const visibleChannels = () => view.chosen.slice(view.top, view.top + view.rows);
const isRolling = () => view.run.live && !view.held;
const oldestSample = () => (view.run.live ? Math.max(0, view.run.length - view.run.kept) : 0);
const longestSpan = () => (view.run.live ? Math.min(view.run.kept, 60 * view.run.rate) : view.run.length);
const colourOf = name => view.colours.get(name) ?? theme.accent;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(child => child || child === 0));
  return made;
}

function clock(seconds, digits = 0) {
  const whole = Number(Math.abs(seconds).toFixed(digits));
  const rest = (whole % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  return `${String(Math.floor(whole / 60)).padStart(2, "0")}:${rest}`;
}

function say(key, texts) {
  if (JSON.stringify(warnings.get(key) ?? []) === JSON.stringify(texts)) return;
  warnings.set(key, texts);
  const all = new Set([...warnings.values()].flat());
  $("warnings").replaceChildren(...[...all].map(text => element("p", {}, text)));
}

function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

function setTheme(dark) {
  document.documentElement.classList.toggle("dark", dark);
  const style = getComputedStyle(document.documentElement);
  const names = ["paper", "wash", "ink", "faint", "rule", "accent", "warning", "trace", "trace-other", "trace-bad"];
  for (const name of names) theme[name] = style.getPropertyValue(`--${name}`).trim();
  view.dirty = true;
}

// Keeps the view within the run, and the controls true to it.
function moveTo(first, span = view.span) {
  const { length, live, rate } = view.run;
  view.span = clamp(span, Math.min(8, longestSpan()), longestSpan());
  const last = length - view.span;
  view.first = isRolling() ? first : clamp(first, Math.min(oldestSample(), live ? last : 0), last);
  const seconds = view.span / rate;
  const offered = new Set([...SPANS_S.filter(each => each * rate >= 8 && each * rate <= longestSpan()), longestSpan() / rate]);
  const same = [...offered].find(each => Math.abs(each / seconds - 1) < 1e-6);
  const text = each => (each >= 120 ? `${+(each / 60).toFixed(1)} min` : `${+each.toPrecision(3)} s`);
  const options = [...offered.add(same ?? seconds)].sort((a, b) => a - b).map(each => {
    const all = !live && each * rate >= length - 0.5;
    return element("option", { value: each, selected: each === (same ?? seconds) }, all ? `all, ${text(each)}` : text(each));
  });
  if (Number($("span").value) !== (same ?? seconds) || $("span").length !== options.length) $("span").replaceChildren(...options);
  view.dirty = true;
}

function showRows(top, rows = view.rows) {
  view.rows = clamp(rows, 1, view.chosen.length);
  view.top = clamp(top, 0, view.chosen.length - view.rows);
  view.dirty = true;
}

function hold(held) {
  view.held = held && view.run.live;
  setText("hold", view.held ? "Go on" : "Hold");
  view.dirty = true;
}
