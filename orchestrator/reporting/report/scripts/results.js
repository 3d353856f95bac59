// One run's results, their groups under the limits, and the chosen design. A row is an index into every column.

class Results {
  constructor(data) {
    Object.assign(this, data);
    this.levels = unpacked(data.levels);
    const size = this.size = this.levels.length;
    this.columns = new Map(data.columns.map((column) => {
      const numbers = unpacked(column.numbers);
      const varies = numbers.length === size && size > 1;
      return [column.name, {...column, varies, numbers: varies ? numbers : new Float64Array(size).fill(numbers[0])}];
    }));
    this.ids = this.columns.get("id").numbers;
    this.rowOf = new Map();
    this.ids.forEach((id, row) => this.rowOf.set(id, row));
    this.feasible = unpacked(data.feasible);
    this.count = this.feasible.length;  // the rows of the last fidelity level, which come first
    this.byObjectives = Int32Array.from(unpacked(data.byObjectives)).filter((row) => this.feasible[row]);
    this.byViolation = Int32Array.from(unpacked(data.byViolation));
    this.f = this.minimised("");
    this.dominance = new Dominance(this.f, this.byObjectives);
    this.roundedOff = this.f.filter((values) => hasRoundOff(values, this.byObjectives));
    if (this.robust) this.robustDominance = new Dominance(this.means = this.minimised(".mean"), this.robust);
    this.byReader = false;
  }

  minimised(ending) {
    return this.objectives.map((name, j) => this.columns.get(name + ending).numbers.map((v) => v * this.signs[j]));
  }

  // A missing value passes no limit. Neither does any result of a run that lacks the column.
  apply(limits) {
    const passes = this.passes = new Uint8Array(this.size).fill(1);
    for (const {name, low, high, refused} of limits) {
      const column = this.columns.get(name);
      if (!column) passes.fill(0);
      else if (refused) {
        const allowed = column.categories.map(({text}) => (refused.has(text) ? 0 : 1));
        column.numbers.forEach((code, row) => { passes[row] &= allowed[code] ?? 0; });
      } else {
        const {numbers} = column;
        for (let row = 0; row < passes.length; row++) if (!(numbers[row] >= low && numbers[row] <= high)) passes[row] = 0;
      }
    }
    this.isLimited = limits.length > 0;
    this.group();
    if (this.byReader && passes[this.chosen]) return;
    this.byReader = false;
    const {robust, front, nearest} = this.groups;
    if (robust.length) this.chosen = compromise(this.means, robust, this.region);
    else if (front.length) this.chosen = compromise(this.f, front, this.region);
    else this.chosen = nearest[0] ?? passes.indexOf(1);
  }

  // Sorts the rows as `Dataset.groups` does. `passing` holds all rows of the last level that are within the limits.
  group() {
    const {passes, count} = this;
    const exact = this.dominance.front(passes);
    let front = [];
    for (const row of this.byObjectives) if (exact[row]) front.push(row);
    if (this.roundedOff.some((values) => hasRoundOff(values, front))) front = beyondRoundOff(this.f, front);
    const onFront = new Uint8Array(count);
    for (const row of front) onFront[row] = 1;
    const groups = this.groups = {front, passing: [], infeasible: [], dominated: [], nearest: [], robust: []};
    for (let row = 0; row < count; row++) {
      if (!passes[row]) continue;
      groups.passing.push(row);
      if (!onFront[row]) (this.feasible[row] ? groups.dominated : groups.infeasible).push(row);
    }
    const cheap = this.levelNames.map((_, level) => (groups[`level ${level}`] = []));
    for (let row = count; row < this.size; row++) if (passes[row]) cheap[this.levels[row]].push(row);
    if (!front.length) groups.nearest = [...this.byViolation.filter((row) => passes[row]).slice(0, this.nearest)];
    const robust = this.robustDominance?.front(passes);
    if (robust) groups.robust = this.robust.filter((row) => robust[row]);
  }

  get best() {
    const {robust, front, nearest} = this.groups;
    return [robust, front].find((rows) => rows.length) ?? nearest;
  }

  // What the design is, in a few words.
  standing(row) {
    if (row >= this.count) return `simulated at the cheap level ${this.levelNames[this.levels[row]]}`;
    if (this.groups.robust.includes(row)) return "on the robust front";
    if (this.groups.front.includes(row)) return this.robust ? "on the nominal front only" : "on the front";
    return this.feasible[row] ? "dominated" : "infeasible";
  }

  withRoles(...roles) {
    return this.shown.map((name) => this.columns.get(name)).filter((column) => roles.includes(column.role));
  }

  // These rows as CSV, with every digit, in the study's units.
  csv(rows) {
    const columns = this.exported.map((name) => this.columns.get(name));
    const cell = ({categories}, number) => (Number.isNaN(number) ? "" : categories[number]?.csv ?? String(number));
    const lines = rows.map((row) => `${columns.map((column) => cell(column, column.numbers[row])).join(",")}\n`);
    return this.csvHeader + lines.join("");
  }

  // A design's variables and constants as YAML.
  yaml(row) {
    const variables = this.variables.map((name) => {
      const {key, categories, numbers: {[row]: number}, whole, studyUnit} = this.columns.get(name);
      if (Number.isNaN(number)) return `${key}: null  # inactive`;
      // YAML 1.1 takes a number for a real one only if it has a decimal point.
      const text = categories[number]?.yaml ?? String(number).replace(/^-?\d+(?=e|$)/, whole ? "$&" : "$&.0");
      return `${key}: ${text}${studyUnit && `  # ${studyUnit.replace(/[\s\p{C}]/gu, " ")}`}`;
    });
    return [...variables, ...this.constants[this.levels[row]].map(({yaml}) => yaml), ""].join("\n");
  }

  command(row) {
    return `orchestrate evaluate ${this.path} --at ${this.ids[row]}${this.samples ? ` --samples ${this.samples}` : ""}`;
  }
}
