// The lists beside a stored run: its findings, its trials and its marks.

function goTo(first, end) {
  const margin = view.run.rate;
  const needed = end - first + 2 * margin;
  const span = view.span < needed || view.span > 60 * margin ? Math.max(needed, 10 * margin) : view.span;
  moveTo((first + end - span) / 2, span);
}

function goToFinding(finding) {
  goTo(finding.first, finding.first);
  const channel = view.run.channels.findIndex(each => each.name === finding.channels[0]);
  if (channel < 0) return;
  if (!view.chosen.includes(channel)) choose([...view.chosen, channel]);
  if (!visibleChannels().includes(channel)) showRows(view.chosen.indexOf(channel) - (view.rows >> 1));
}

function listFindings() {
  const items = view.findings.map(finding => {
    const words = element("span", {}, finding.headline);
    const onclick = () => {
      words.textContent = finding.text;
      goToFinding(finding);
    };
    return element("li", {}, element("button", { className: finding.grave ? "grave" : "", onclick }, element("b", {}, `${finding.kind}: `), words));
  });
  $("findings").replaceChildren(...items);
}

// The rows stay for as long as the run is open, so that no click falls between two lists.
function listTrials() {
  const { trials, marks, rate } = view.run;
  for (const trial of trials.slice($("trials").children.length)) {
    const tick = element("input", { type: "checkbox", ariaLabel: `Trial ${trial.number} is bad` });
    tick.onchange = () => mark("bad_trials", trial.number, tick.checked);
    const go = element("button", { onclick: () => goTo(trial.first, trial.end) });
    $("trials").append(element("li", { className: "row" }, go, marks && element("label", {}, tick, " bad")));
  }
  [...$("trials").children].forEach((row, index) => {
    const trial = trials[index];
    const wrong = isWrong(trial);
    const result = trial.left_out ? `– ${trial.left_out}` : wrong ? `✗ ${trial.predicted}` : trial.predicted === null ? "" : "✓";
    const text = `${trial.number} · ${clock(trial.first / rate)} · ${trial.label} ${result}`;
    Object.assign(row.firstChild, { className: wrong ? "wrong" : "", textContent: text, title: text });
    if (marks) row.querySelector("input").checked = marks.bad_trials.includes(trial.number);
  });
  $("trials-part").hidden = !trials.length;
}

function listMarks() {
  const { marks, live } = view.run;
  $("marks-part").hidden = live;
  [$("marks").hidden, $("no-marks").hidden] = [!marks, Boolean(marks)];
  if (!marks) return;
  $("excluded").checked = marks.excluded;
  const bad = marks.bad_channels.length ? `Bad channels: ${marks.bad_channels.join(", ")}. ` : "";
  setText("bad-channels", `${bad}A click on a channel's name marks it as bad, or takes that back.`);
  const remove = note => element("button", { onclick: () => mark("notes", note, false) }, "Remove");
  $("notes").replaceChildren(...marks.notes.map(note => element("li", { className: "row" }, element("span", {}, note), remove(note))));
}

function describe(run) {
  view.run = run;
  view.colours = new Map(run.colours);
  view.findings = [];
  view.dirty = true;
  setHeading(run.title, [...run.badges, ...(run.marks?.excluded ? ["EXCLUDED"] : [])]);
  $("findings-part").hidden = run.live;
  $("results").replaceChildren(...(run.results ?? []).map(text => element("p", {}, text)));
  listTrials();
  listMarks();
  listFindings();
  if (run.live) return;
  // While a run is being recorded, the computer has better things to do.
  const unasked = run.findings_unasked && !start.recording;
  $("diagnose").hidden = unasked;
  setText("verdict", "");
  if (unasked) loadFindings(view.name);
}

// Marks are saved in the order of the clicks, and the run is read again after the last.
let lastMark = Promise.resolve();

async function mark(what, value, on) {
  const [name, visit] = [view.name, visits];
  const body = JSON.stringify({ what, value, on });
  const saved = (lastMark = lastMark.catch(() => {}).then(() => askJson("mark", { run: name }, { method: "POST", body })));
  const isLast = () => saved === lastMark && visit === visits;
  try {
    const { note } = await saved;
    if (!isLast()) return;
    setText("state", `The mark is saved. ${note}`);
    say("mark", []);
    const run = await askJson("run", { run: name });
    if (isLast()) describe(run);
  } catch (error) {
    say("mark", [error.message]);
    if (visit !== visits) return;
    listTrials();
    listMarks();
  }
}
