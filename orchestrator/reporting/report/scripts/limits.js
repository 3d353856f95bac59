// The reader's limits: one set for the whole page. Each is a range in the study's unit, or a set of refused choices.

class Limits {
  constructor(form, columns, changed) {
    Object.assign(this, {form, columns, changed, entries: new Map()});
    const menu = form.querySelector("select");
    const headings = {scored: "Objectives and constraints", variable: "Variables", output: "Other outputs"};
    const offered = [...columns.values()].filter(({categories}) => categories?.length <= 50);
    for (const [role, heading] of Object.entries(headings)) {
      const group = element("optgroup", "", {label: heading});
      const own = offered.filter((column) => column.role === role);
      group.append(...own.map((column) => element("option", label(column), {value: column.name})));
      if (own.length) menu.append(group);
    }
    // A button adds the limit, since the arrow keys change a closed menu's value at each step.
    form.addEventListener("submit", (event) => event.preventDefault());
    form.querySelector(".add").addEventListener("click", () => {
      this.entry(menu.value).line.querySelector("input").focus();
    });
    form.querySelector(".clear").addEventListener("click", () => {
      [...this.entries.keys()].forEach((name) => this.remove(name));
      changed();
    });
  }

  // The limits that exclude at least one value.
  get active() {
    return [...this.entries.values()].filter(({low, high, refused}) =>
      (refused ? refused.size : low > -Infinity || high < Infinity));
  }

  entry(name) {
    if (this.entries.has(name)) return this.entries.get(name);
    const column = this.columns.get(name);
    const line = element("li");
    const entry = {name, column, line, low: -Infinity, high: Infinity, refused: column.categories.length ? new Set() : null};
    const remove = element("button", "×", {type: "button", ariaLabel: `Remove the limit on ${name}`});
    remove.addEventListener("click", () => {
      this.remove(name);
      this.form.querySelector("select").focus();
      this.changed();
    });
    line.append(element("b", label(column)), ...(entry.refused ? this.boxes(entry) : this.fields(entry)), remove);
    this.form.querySelector("ul").append(line);
    this.entries.set(name, entry);
    return entry;
  }

  remove(name) {
    this.entries.get(name).line.remove();
    this.entries.delete(name);
  }

  fields(entry) {
    return [["low", "at least"], ["high", "at most"]].map(([side, words]) => {
      const field = element("input", "", {placeholder: words, ariaLabel: `${entry.name} ${words}`, name: side});
      field.addEventListener("input", () => {
        this.read(entry, field);
        this.changed();
      });
      return field;
    });
  }

  // The prefix goes into the exponent, so that 4.6 nm is exactly the number that 4.6e-9 is in a formula.
  read(entry, field) {
    const text = field.value.trim().replace("−", "-");
    const [, mantissa, exponent = 0] = text.match(/^([-+]?(?:\d+\.?\d*|\.\d+))(?:e([-+]?\d+))?$/i) ?? [];
    const value = Number(`${mantissa}e${exponent - Math.round(Math.log10(entry.column.factor))}`);
    field.ariaInvalid = Boolean(text) && !Number.isFinite(value);
    entry[field.name] = Number.isFinite(value) ? value : field.name === "low" ? -Infinity : Infinity;
  }

  boxes(entry) {
    return entry.column.categories.map(({text}) => {
      const box = element("input", "", {type: "checkbox", checked: true});
      box.addEventListener("change", () => {
        entry.refused[box.checked ? "delete" : "add"](text);
        this.changed();
      });
      const holder = element("label", text);
      holder.prepend(box);
      return holder;
    });
  }

  // Sets a limit from a drag: `ends` are numbers of the column. It does not announce the change.
  brush(name, ends) {
    const entry = this.entry(name);
    const [low, high] = [Math.min(...ends), Math.max(...ends)];
    const inputs = entry.line.querySelectorAll("input");
    if (entry.refused) {
      inputs.forEach((box, code) => { box.checked = code >= low && code <= high; });
      entry.refused = new Set(entry.column.categories.filter((_, code) => !inputs[code].checked).map(({text}) => text));
      return;
    }
    const precision = Math.min(3 + Math.max(Math.round(Math.log10(Math.max(-low, high) / (high - low))), 0), 17);
    [low, high].forEach((value, side) => {
      inputs[side].value = String(Number((value * entry.column.factor).toPrecision(precision)));
      this.read(entry, inputs[side]);
    });
  }

  // The same limits for `--where`. Empty if there are none, or if a formula cannot write one of their names.
  get formula() {
    const parts = this.active.map(({column: {term, categories}, low, high, refused}) => {
      if (!refused) return term && [...(low > -Infinity ? [low] : []), term, ...(high < Infinity ? [high] : [])].join(" <= ");
      const allowed = categories.filter(({text}) => !refused.has(text));
      if (!term || allowed.some((choice) => !choice.term)) return null;
      return `(${allowed.map((choice) => `${term} == ${choice.term}`).join(" or ") || "False"})`;
    });
    return parts.every(Boolean) ? parts.join(" and ") : "";
  }

  // `results` are those of the tab that is open, unless that is the comparison.
  report(results) {
    const {form, formula} = this;
    const sentences = form.querySelector("[aria-invalid=true]") ? ["A limit that is not a number is ignored."] : [];
    if (!this.active.length) sentences.push("Add a limit, or drag over a plot. Limits apply to the plots, the table and the CSV.");
    else if (results) {
      const {passing, front, robust} = results.groups;
      const also = results.robust ? `, and their robust front ${robust.length}` : "";
      sentences.push(`${passing.length.toLocaleString("en")} of ${counted(results.count, "result")} pass.`);
      sentences.push(`Their front has ${counted(front.length, "design")}${also}.`);
    }
    form.querySelector("output").textContent = sentences.join(" ");
    form.querySelector("code").textContent = formula && `--where ${shellQuoted(formula)}`;
    form.querySelector(".clear").hidden = !this.entries.size;
  }
}
