// The post-mortem's time axis. Users' text only ever goes through textContent.
(() => {
  const { classes, runs } = JSON.parse(document.getElementById("timeline-data").textContent);
  const root = document.getElementById("timeline"), svg = root.querySelector("svg");
  const WIDTH = 912, LEFT = 118, SPAN = WIDTH - LEFT - 6, SPACE = 10, NARROWEST_S = 2;
  const INK = "#1c2127", FAINT = "#59626d", WASH = "#f4f6f8", RULE = "#d5dae0", BAD = "#b8400a", MILD = "#a86400";

  const pause = 0.012 * runs.reduce((sum, run) => sum + run.length, 0);
  let end = -pause;
  for (const run of runs) [run.start, end] = [end + pause, end + pause + run.length];
  end = Math.max(end, NARROWEST_S);
  let from = 0, to = end, dragged = null, cursor = null;

  const x = time => LEFT + SPAN * (time - from) / (to - from);
  const colour = index => classes[index]?.colour ?? INK;
  const clock = (time, digits = 0) =>
    `${String(Math.floor(time / 60)).padStart(2, "0")}:${(time % 60).toFixed(digits).padStart(digits ? 4 : 2, "0")}`;
  const extreme = (key, pick, first) =>
    runs.flatMap(run => run[key]).reduce((best, line) => line.v.reduce((a, b) => pick(a, b), best), first);

  function add(parent, tag, attributes, text) {
    const node = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    if (text !== undefined) node.textContent = text;
    return parent.appendChild(node);
  }

  function box(plot, run, first, last, y, height, fill, text = "") {
    const left = Math.max(x(run.start + first), LEFT), right = Math.min(x(run.start + last), LEFT + SPAN);
    if (right < left) return;
    add(plot, "rect", { x: left, y, width: Math.max(right - left, 1), height, fill });
    if (text && right - left > 6.5 * text.length + 6) add(plot, "text", { x: left + 4, y: y + height / 2 + 4, fill: "#fff" }, text);
  }

  function lines(plot, run, lane) {
    for (const line of run[lane.key]) {
      let path = "", column = null, before = -Infinity;
      line.t.forEach((time, index) => {
        const left = x(run.start + time);
        const seen = run.start + (line.t[index + 1] ?? time) >= from && run.start + (line.t[index - 1] ?? time) <= to;
        if (seen && Math.round(left) !== column) {
          // Where many values share a pixel, their mean stands for them.
          let sum = 0, count = 0;
          column = Math.round(left);
          for (let k = index; k < line.t.length && Math.round(x(run.start + line.t[k])) === column; k++) sum += line.v[k], count++;
          path += `${path && time - before < 12 ? "L" : "M"}${left.toFixed(1)} ${lane.y(sum / count).toFixed(1)}`;
        }
        before = time;
      });
      add(plot, "path", {
        d: path, fill: "none", stroke: colour(line.class), "stroke-width": lane.key === "probabilities" ? 1 : 1.8,
        "stroke-linejoin": "round", "stroke-dasharray": line.dashed ? "4 3" : "none",
      });
    }
  }

  function markers(plot, run, lane) {
    let free = -Infinity, drawn = null;
    for (const [time, name] of run[lane.key]) {
      const left = x(run.start + time), width = 7.7 * name.length + 6;
      if (left < LEFT || left > LEFT + SPAN || Math.round(left) === drawn) continue;
      drawn = Math.round(left);
      add(plot, "rect", { x: left, y: lane.top, width: 1, height: left > free ? lane.height : 3, fill: FAINT });
      if (left <= free) continue;
      const fits = left + width < Math.min(x(run.start + run.length), LEFT + SPAN);
      if (!fits && left - width < Math.max(free, x(run.start), LEFT)) continue;
      add(plot, "text", { x: left + (fits ? 3 : -3), y: lane.top + 14, fill: FAINT, "text-anchor": fits ? "start" : "end" }, name);
      free = left + (fits ? width : 6);
    }
  }

  const mostFindings = Math.max(...runs.map(run => run.findings.length));
  const topDrift = Math.max(2, Math.ceil(extreme("drift", Math.max, 0)));
  const beats = [Math.floor(extreme("heart", Math.min, 300) / 20) * 20, Math.ceil(extreme("heart", Math.max, 0) / 20 + 0.01) * 20];
  const percent = value => `${Math.round(100 * value)}%`;
  const lanes = [
    { key: "findings", title: "Findings", height: 19 * mostFindings, draw: (plot, run, lane) =>
      run.findings.forEach(([first, last, kind, grave], row) => box(plot, run, first, last, lane.top + 19 * row, 17, grave ? BAD : MILD, kind)) },
    { key: "shares", title: "Share", height: 96, ticks: [0, 0.5, 1], say: percent, draw: lines },
    { key: "drift", title: "Drift", height: 72, ticks: [0, 1, topDrift], say: value => value.toFixed(1), draw: lines },
    { key: "heart", title: "Heart rate", height: 56, ticks: beats, say: value => value.toFixed(0), draw: lines },
    { key: "probabilities", title: "Probability", height: 96, ticks: [0, 0.5, 1], say: percent, draw: lines },
    { key: "cues", title: "Pads and cues", height: 18, draw: (plot, run, lane) =>
      run.cues.forEach(([first, last, index]) => box(plot, run, first, last, lane.top, lane.height, colour(index), classes[index].name)) },
    { key: "commands", title: "Commands", height: 18, draw: (plot, run, lane) =>
      run.commands.forEach(([time, index]) => box(plot, run, time, time + 0.25, lane.top, lane.height, colour(index))) },
    { key: "blocked", title: "Blocked", height: 10, draw: (plot, run, lane) =>
      run.blocked.forEach(([first, last]) => box(plot, run, first, last, lane.top, lane.height, FAINT)) },
    { key: "gaps", title: "Gaps", height: 10, draw: (plot, run, lane) =>
      run.gaps.forEach(time => box(plot, run, time, time + 0.1, lane.top, lane.height, BAD)) },
    { key: "markers", title: "Markers", height: 18, draw: markers },
    { key: "actions", title: "Operator, marks", height: 18, draw: markers },
  ].filter(lane => runs.some(run => run[lane.key].length));

  const top = runs.length > 1 ? 22 : 6;
  let bottom = top - SPACE;
  for (const lane of lanes) {
    [lane.top, bottom] = [bottom + SPACE, bottom + SPACE + lane.height];
    if (lane.ticks) {
      bottom += 4;
      lane.y = value => lane.top + lane.height * (1 - (value - lane.ticks[0]) / (lane.ticks.at(-1) - lane.ticks[0]));
    }
  }
  bottom = Math.max(bottom, top);
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${bottom + 24}`);

  function frame(plot, run) {
    const step = [0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600].find(s => SPAN * s / (to - from) > 58) ?? 7200;
    const right = x(run.start + run.length), left = Math.max(x(run.start), LEFT);
    for (const lane of lanes) box(plot, run, 0, run.length, lane.top, lane.height, WASH);
    for (let time = Math.max(0, Math.ceil((from - run.start) / step) * step); time <= Math.min(run.length, to - run.start); time += step) {
      const at = x(run.start + time);
      add(plot, "line", { x1: at, x2: at, y1: top, y2: bottom + 5, stroke: RULE, "stroke-width": 0.6 });
      if (at + 36 < Math.min(right, WIDTH)) add(plot, "text", { class: "tick", x: at, y: bottom + 18, fill: FAINT }, clock(time, step < 1 ? 1 : 0));
    }
    if (runs.length > 1) add(plot, "text", { x: left, y: 14, "font-weight": 600 }, run.name.slice(0, Math.max(0, (right - left) / 6.8)));
  }

  function draw() {
    svg.replaceChildren();
    add(add(svg, "clipPath", { id: "timeline-clip" }), "rect", { x: LEFT, y: 0, width: SPAN, height: bottom + 24 });
    const plot = add(svg, "g", { "clip-path": "url(#timeline-clip)" });
    const shown = runs.filter(run => run.start < to && run.start + run.length > from);
    for (const run of shown) frame(plot, run);
    for (const lane of lanes) {
      add(svg, "text", { x: 0, y: lane.top + lane.height / 2 + 4, fill: INK }, lane.title);
      for (const tick of lane.ticks ?? []) {
        add(svg, "text", { x: LEFT - 5, y: lane.y(tick) + 4, fill: FAINT, "text-anchor": "end", "font-size": 10 }, lane.say(tick));
        const limit = lane.key === "drift" && tick === 1;
        add(plot, "line", { x1: LEFT, x2: WIDTH, y1: lane.y(tick), y2: lane.y(tick), stroke: limit ? BAD : RULE, "stroke-width": 0.6 });
      }
      for (const run of shown) lane.draw(plot, run, lane);
    }
    for (const run of shown) for (const time of run.race) {
      add(plot, "line", { x1: x(run.start + time), x2: x(run.start + time), y1: top, y2: bottom, stroke: INK, "stroke-dasharray": "3 3" });
    }
    cursor = add(plot, "rect", { y: top, height: bottom - top, width: 0, fill: "#0067a1", opacity: 0.35 });
  }

  function show(first, last) {
    const length = Math.min(Math.max(last - first, NARROWEST_S), end);
    from = Math.min(Math.max((first + last - length) / 2, 0), end - length);
    to = from + length;
    draw();
  }

  function readout(time) {
    const run = runs.findLast(each => each.start <= time) ?? runs[0], own = Math.min(time - run.start, run.length);
    const parts = [(runs.length > 1 ? `${run.name} ` : "") + clock(Math.floor(own * 10) / 10, 1)];
    const cue = run.cues.find(([first, last]) => first <= own && own < last);
    if (cue) parts.push(`cue: ${classes[cue[2]].name}`);
    for (const lane of lanes.filter(each => each.ticks && each.key !== "shares")) {
      const values = run[lane.key].filter(line => !line.dashed).flatMap(line => {
        const index = line.t.findLastIndex(each => each <= own);
        return index < 0 || own - line.t[index] > 6 ? [] : [`${classes[line.class]?.name ?? lane.title.toLowerCase()} ${lane.say(line.v[index])}`];
      });
      if (values.length) parts.push(values.join(", "));
    }
    for (const [key, word] of [["markers", "marker"], ["actions", "operator"]]) {
      const near = run[key].filter(([each]) => Math.abs(x(run.start + each) - x(time)) < 3).slice(0, 3);
      if (near.length) parts.push(`${word}: ${near.map(([, name]) => name).join(", ")}`);
    }
    root.querySelector(".readout").textContent = parts.join(" · ");
  }

  function timeAt(event) {
    const { left, width } = svg.getBoundingClientRect();
    return from + (to - from) * Math.min(Math.max(((event.clientX - left) * WIDTH / width - LEFT) / SPAN, 0), 1);
  }

  // Each as the new start and end, in lengths of the present view from its start.
  const moves = { earlier: [-0.5, 0.5], later: [0.5, 1.5], in: [0.25, 0.75], out: [-0.5, 1.5], all: [-1e6, 1e6] };
  for (const button of root.querySelectorAll("button")) {
    button.addEventListener("click", () => show(...moves[button.dataset.move].map(share => from + share * (to - from))));
  }
  svg.addEventListener("pointerdown", event => {
    dragged = timeAt(event);
    svg.setPointerCapture(event.pointerId);
  });
  svg.addEventListener("pointermove", event => {
    const time = timeAt(event), [left, right] = [x(dragged ?? time), x(time)].sort((a, b) => a - b);
    cursor.setAttribute("x", left);
    cursor.setAttribute("width", Math.max(right - left, 1.5));
    readout(time);
  });
  svg.addEventListener("pointerup", event => {
    const time = timeAt(event);
    if (dragged !== null && Math.abs(x(time) - x(dragged)) > 6) show(Math.min(time, dragged), Math.max(time, dragged));
    dragged = null;
  });
  svg.addEventListener("pointercancel", () => { dragged = null; });
  svg.addEventListener("dblclick", () => show(0, end));
  svg.addEventListener("wheel", event => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const time = timeAt(event), factor = event.deltaY < 0 ? 0.8 : 1.25;
    show(time - factor * (time - from), time + factor * (to - time));
  }, { passive: false });
  draw();
})();
