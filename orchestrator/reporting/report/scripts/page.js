// The page: its tabs, and when each part is drawn. A change draws the parts on the screen at once, and the rest after.

class Page {
  constructor() {
    this.articles = [...document.querySelectorAll("article")];
    this.data = this.articles.filter(({dataset}) => dataset.run).map(embedded);
    this.loaded = [];
    this.views = [];
    this.version = 0;
    const columns = new Map(this.data.flatMap((data) => data?.columns ?? []).map((column) => [column.name, column]));
    const form = document.querySelector(".limits");
    form.hidden = !columns.size;
    this.limits = new Limits(form, columns, () => this.limitsChanged());
    document.querySelectorAll("nav button").forEach((tab, n) => tab.addEventListener("click", () => this.show(n)));
    let width = document.body.clientWidth;
    addEventListener("resize", () => {
      if (width !== (width = document.body.clientWidth)) this.redraw(this.views);
    });
    // A printer does not wait for a redraw, so the page takes the paper's width beforehand.
    addEventListener("beforeprint", () => this.print(true));
    addEventListener("afterprint", () => this.print(false));
    this.show(0);
  }

  // The results of run number `run`, under the present limits. Null if it has none.
  results(run) {
    const results = this.loaded[run] ??= this.data[run] && new Results(this.data[run]);
    if (results && results.version !== this.version) {
      results.apply(this.limits.active);
      results.version = this.version;
    }
    return results;
  }

  // `draw` is called again when the `limits` or the `choice` of a design change, if it follows those.
  // A part that is cheap is `always` drawn at once.
  add(holder, draw, {limits, choice, always} = {}) {
    const view = {holder, draw, limits: limits || choice, choice, always, article: this.article, isStale: true};
    this.views.push(view);
    return view;
  }

  show(number) {
    document.querySelectorAll("nav button").forEach((tab, n) => tab.setAttribute("aria-current", n === number));
    this.articles.forEach((article, n) => { article.hidden = n !== number; });
    const article = this.article = this.articles[number];
    article.querySelector(".summary").after(this.limits.form);
    const results = this.own();
    if (!article.dataset.drawn) {
      for (const figure of article.querySelectorAll("figure")) {
        (figure.dataset.name === "parallel" ? addParallel : addChart)(this, figure, results);
      }
      if (results) {
        addCard(this, article.querySelector(".design"), results);
        addTable(this, article.querySelector(".designs"), results);
      }
    }
    this.limits.report(results);
    this.redraw([]);
  }

  // The results of the open tab.
  own() {
    return this.article.dataset.run ? this.results(Number(this.article.dataset.run)) : null;
  }

  limitsChanged() {
    this.version++;
    this.limits.report(this.own());
    this.redraw(this.views.filter((view) => view.limits));
  }

  choose(results, row, openItsTab = false) {
    Object.assign(results, {chosen: row, byReader: true});
    this.redraw(this.views.filter((view) => view.choice));
    const run = String(this.loaded.indexOf(results));
    if (openItsTab) this.show(this.articles.findIndex(({dataset}) => dataset.run === run));
  }

  print(isPrinting) {
    document.body.classList.toggle("printing", isPrinting);
    this.redraw(this.views, isPrinting);
  }

  redraw(views, atOnce = false) {
    for (const view of views) view.isStale = true;
    const {article} = this;
    const stale = () => this.views.filter((view) => view.isStale && view.article === article);
    const isOnScreen = ({holder}) => {
      const {top, bottom} = holder.getBoundingClientRect();
      return bottom > 0 && top < innerHeight;
    };
    const draw = (view) => {
      view.isStale = false;
      view.draw();
    };
    const next = () => {
      const left = stale();
      if (!left.length) article.dataset.drawn = "all";
      else {
        this.timer = setTimeout(next);
        draw(left.find(isOnScreen) ?? left[0]);
      }
    };
    article.dataset.drawn = "some";
    clearTimeout(this.timer);
    this.timer = setTimeout(next, 150);  // the next key of a typed limit may come first
    stale().filter((view) => atOnce || view.always || isOnScreen(view)).forEach(draw);
  }
}

const page = new Page();
