// Which run is shown follows the address, so the browser's back button works.

function setHeading(title, badges) {
  setText("title", title);
  document.title = `${title} · sessionkit`;
  $("badges").replaceChildren(...badges.map(word => element("b", {}, word)));
}

async function followAddress() {
  const visit = ++visits;
  const name = new URLSearchParams(location.hash.slice(1)).get("run");
  Object.assign(view, { name, run: null, strip: null, happenings: null, check: null, places: null, top: 0 });
  $("note").value = "";
  $("trials").replaceChildren();
  for (const key of warnings.keys()) say(key, []);
  $("library").hidden = $("viewer").hidden = true;
  setText("state", name ? "Opening…" : "");
  try {
    start = await askJson("start");
    while (name === start.named && name && !start.ready && visit === visits) {
      setText("state", "Waiting for the run to start.");
      await sleep(250);
      start = await askJson("start");
    }
    const run = name && (await askJson("run", { run: name }));
    if (visit !== visits) return;
    Object.assign($("to-named"), { hidden: !start.named || name === start.named, textContent: "Back to the signal" });
    $(name ? "viewer" : "library").hidden = false;
    if (name) await showRun(name, run);
    else showLibrary();
  } catch (error) {
    setText("state", "");
    say("start", [error.message]);
  }
}

async function showRun(name, run) {
  setText("state", "");
  say("doubts", run.doubts);
  describe(run);
  $("hold").hidden = !run.live;
  hold(false);
  moveTo(run.live ? run.length - 10 * run.rate : 0, 10 * run.rate);
  offerChannels();
  drawnHead = "";
  view.scaleFits = true;
  // The positions take a while to load, and the first picture comes first.
  while (!view.strip && name === view.name) await sleep(50);
  const places = name === view.name && (await askJson("places", { run: name }));
  if (name !== view.name) return;
  view.places = places;
  drawPanels();
}

function keepDrawing(then, now) {
  if (view.run && now - then < pace().frame) now = then;
  else if (view.run) {
    if (isRolling()) roll(now - then);
    if (view.dirty) {
      drawLanes();
      drawTraces();
      showReadout();
      view.dirty = false;
    }
  }
  const again = () => requestAnimationFrame(next => keepDrawing(now, next));
  if (view.run && pace().frame > 50) setTimeout(again, pace().frame);
  else again();
}

setTheme(matchMedia("(prefers-color-scheme: dark)").matches);
wireControls();
addEventListener("hashchange", followAddress);
keepLoading("traces", loadTraces, () => [stretchNow(), visibleChannels(), filters()]);
keepLoading("happenings", loadHappenings, () => [stretchNow(), view.run.marks, view.held, view.strip?.pending]);
keepLoading("check", loadCheck, () => [stretchNow(), view.chosen]);
keepDrawing(0, 0);
askJson("start").then(
  ({ named }) => {
    if (named && !location.hash) history.replaceState(null, "", `#run=${named}`);
    followAddress();
  },
  error => say("start", [error.message]),
);
