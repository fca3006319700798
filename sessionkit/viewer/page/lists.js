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

function listTrials() {
  const { trials, marks, rate } = view.run;
  const list = document.createDocumentFragment();
  for (const trial of trials) {
    const wrong = isWrong(trial);
    const result = trial.left_out ? `– ${trial.left_out}` : wrong ? `✗ ${trial.predicted}` : trial.predicted === null ? "" : "✓";
    const text = `${trial.number} · ${clock(trial.first / rate)} · ${trial.label} ${result}`;
    const go = element("button", { className: wrong ? "wrong" : "", onclick: () => goTo(trial.first, trial.end) }, text);
    const tick = element("input", { type: "checkbox", checked: marks?.bad_trials.includes(trial.number), ariaLabel: `Trial ${trial.number} is bad` });
    tick.onchange = () => mark("bad_trials", trial.number, tick.checked);
    list.append(element("li", { className: "row" }, go, marks && element("label", {}, tick, " bad")));
  }
  const scrolled = $("trials").scrollTop;
  $("trials").replaceChildren(list);
  $("trials").scrollTop = scrolled;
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

async function mark(what, value, on) {
  const name = view.name;
  try {
    const { note } = await askJson("mark", { run: name }, { method: "POST", body: JSON.stringify({ what, value, on }) });
    setText("state", `The mark is saved. ${note}`);
    say("mark", []);
    const run = await askJson("run", { run: name });
    if (name === view.name) describe(run);
  } catch (error) {
    say("mark", [error.message]);
    if (name !== view.name) return;
    listTrials();
    listMarks();
  }
}
