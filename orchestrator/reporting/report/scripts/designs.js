// The table of designs, and the card of the chosen one.

function addTable(page, section, results) {
  const ROWS_AT_A_TIME = 30;
  const [body, scroller, menu] = ["tbody", ".scroll", "select"].map((selector) => section.querySelector(selector));
  const columns = results.shown.map((name) => results.columns.get(name));
  let rows = [], sorting = null;

  const headings = columns.map((column) => {
    const button = element("button", column.name);
    button.append(element("small", [column.unit, column.role === "predicted" && "predicted"].filter(Boolean).join(", ")));
    const heading = element("th", "", {className: column.role, scope: "col"});
    heading.append(button);
    button.addEventListener("click", () => {
      const values = rows.map((row) => column.numbers[row]).filter((value) => !Number.isNaN(value));
      const rising = values.every((value, i) => !i || values[i - 1] <= value);
      const sign = rising && heading.ariaSort !== "descending" ? -1 : 1;  // so that a click always changes something
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      // All rows are put in order once, so that a change of a limit need not sort.
      const keys = column.numbers.map((value) => (Number.isNaN(value) ? Infinity : sign * value));
      sorting = Int32Array.from(keys.keys()).sort((a, b) => keys[a] - keys[b] || a - b);
      fill();
    });
    return heading;
  });
  section.querySelector("thead tr").append(...headings);

  function shade() {
    [...body.rows].forEach((line, i) => line.classList.toggle("marked", rows[i] === results.chosen));
  }

  function extend(count) {
    for (const row of rows.slice(body.rows.length, body.rows.length + count)) {
      const line = body.insertRow();
      const id = results.ids[row];
      line.insertCell().append(element("button", id, {ariaLabel: `Choose evaluation ${id}`}));
      line.append(...columns.slice(1).map((column) =>
        element("td", shown(column, column.numbers[row]), {className: column.role})));
      line.addEventListener("click", () => page.choose(results, row));
    }
    shade();
  }

  function fill() {
    const isNearest = menu.value === "front" && !results.groups.front.length;
    rows = results.groups[isNearest ? "nearest" : menu.value];
    if (sorting) {
      const listed = new Uint8Array(results.size);
      for (const row of rows) listed[row] = 1;
      rows = [...sorting.filter((row) => listed[row])];
    }
    const what = isNearest && rows.length ? ". None is feasible, so these are the nearest to feasible" : "";
    section.querySelector("output").textContent = `${counted(rows.length, "design")}${what}.`;
    section.querySelector(".download").dataset.file = isNearest ? "nearest-to-feasible.csv" : `${menu.value}.csv`;
    body.replaceChildren();
    extend(document.body.classList.contains("printing") ? 200 : ROWS_AT_A_TIME);
    section.querySelector(".more").hidden = body.rows.length === rows.length;
  }

  if (results.robust && !results.groups.robust.length) menu.value = "front";
  menu.addEventListener("change", fill);
  scroller.addEventListener("scroll", () => {
    if (scroller.scrollTop + 2 * scroller.clientHeight > scroller.scrollHeight) extend(ROWS_AT_A_TIME);
  });
  section.querySelector(".download").addEventListener("click", ({target}) => download(target.dataset.file, results.csv(rows)));
  page.add(section, () => {
    fill();
    // On paper the table cannot scroll, so it shrinks to the page's width.
    const table = section.querySelector("table");
    table.style.zoom = "";
    if (document.body.classList.contains("printing")) table.style.zoom = Math.min(scroller.clientWidth / table.offsetWidth, 1);
  }, {limits: true, always: true});
  page.add(section, shade, {choice: true, always: true});
}

function addCard(page, card, results) {
  const [copied, said, field] = ["pre", "output", "input"].map((selector) => card.querySelector(selector));
  const texts = {yaml: (row) => results.yaml(row), csv: (row) => results.csv([row]), command: (row) => results.command(row)};
  card.querySelectorAll("button").forEach((button) => button.addEventListener("click", async () => {
    Object.assign(copied, {hidden: false, textContent: texts[button.value](results.chosen)});
    try {
      await navigator.clipboard.writeText(copied.textContent);
      said.textContent = "Copied.";
    } catch {  // a page that is served without HTTPS has no clipboard
      getSelection().selectAllChildren(copied);
      said.textContent = "The browser does not allow access to the clipboard. Copy the selected text.";
    }
  }));
  field.addEventListener("change", () => {
    const row = results.rowOf.get(Number(field.value || NaN));
    if (results.passes[row]) page.choose(results, row);
    else said.textContent = row === undefined ? "This report has no result with that id." : "That design is outside the limits.";
  });

  const entry = (name, text, className) => {
    const line = element("div", "", {className});
    line.append(element("dt", name), element("dd", text));
    return line;
  };
  page.add(card, () => {
    const row = results.chosen;
    card.querySelector(".body").hidden = row < 0;
    card.querySelector("h3").textContent =
      row < 0 ? "No result passes the limits" : `Evaluation ${results.ids[row]}, ${results.standing(row)}`;
    if (row < 0) return;
    copied.hidden = true;
    said.textContent = "";
    field.value = results.ids[row];
    const entries = (...roles) => results.withRoles(...roles).map((column) => entry(
      column.name + (column.role === "predicted" ? ", predicted" : ""),
      withUnit(column, column.numbers[row], Math.max(column.precision, 6)), column.role));
    const constants = results.constants[results.levels[row]].map(({name, text}) => entry(name, text, "constant"));
    card.querySelector("dl").replaceChildren(...entries("scored", "predicted", "variable"), ...constants);
    card.querySelector("details dl").replaceChildren(...entries("output"));
    card.querySelector("details").hidden = !results.withRoles("output").length;
  }, {choice: true, always: true});
}
