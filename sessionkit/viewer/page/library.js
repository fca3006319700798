// The workspace: pilots, sessions, runs, models and reports. A session is read when it is opened.

const openSessions = new Set();

function showLibrary() {
  setHeading(start.workspace, []);
  const parts = start.pilots.flatMap(({ name, sessions }) => [
    element("h2", {}, name),
    ...sessions.map((session, index) => sessionPart(`${name}/${session}`, session, index === 0)),
  ]);
  const empty = "There is no run here yet. Record one with sessionkit record, or try sessionkit demo. "
    + "To watch an amplifier: sessionkit view --source lsl";
  $("library").replaceChildren(...(parts.length ? parts : [element("p", {}, empty)]));
}

function sessionPart(name, title, newest) {
  const content = element("div", {}, "Reading…");
  const part = element("details", { open: newest || openSessions.has(name) }, element("summary", {}, title), content);
  part.ontoggle = async () => {
    if (!part.open) return openSessions.delete(name);
    openSessions.add(name);
    try {
      content.replaceChildren(...sessionContent(await askJson("session", { name })));
    } catch (error) {
      content.textContent = error.message;
    }
  };
  return part;
}

function sessionContent({ runs, models, reports }) {
  const row = (first, second, { result, notes }) => element(
    "tr",
    {},
    element("td", {}, first),
    element("td", {}, second),
    element("td", {}, result && element("div", {}, result), element("div", { className: "faint" }, notes)),
  );
  const link = run => element("a", { href: `#${new URLSearchParams({ run: run.name })}` }, run.title);
  const pages = reports.map(({ title, url }) => element("a", { href: url, target: "_blank", rel: "noopener" }, title));
  return [
    element(
      "table",
      {},
      ...runs.map(run => row(link(run), run.length, run)),
      ...models.map(model => row(model.title, model.in_use && element("b", {}, "in use"), model)),
    ),
    ...(pages.length ? [element("p", { className: "reports" }, "Reports: ", ...pages)] : []),
  ];
}
