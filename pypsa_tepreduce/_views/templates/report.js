class ZoomableMap {
  constructor(element) {
    this.element = element;
    this.views = [...element.querySelectorAll("svg")];
    this.whole = this.views[0].getAttribute("viewBox").split(" ").map(Number);
    for (const button of element.querySelectorAll("button")) {
      button.onclick = () => {
        if (button.dataset.view) element.dataset.view = button.dataset.view;
        else this.zoom(Number(button.dataset.zoom));
      };
    }
    for (const view of this.views) this.followPointer(view);
    this.show(this.whole);
  }

  get shown() {
    return this.views.find((view) => view.getBoundingClientRect().width) || this.views[0];
  }

  show(box = this.box) {
    this.box = box;
    for (const view of this.views) view.setAttribute("viewBox", box.join(" "));
    this.element.style.setProperty("--label", `${12 / this.shown.getScreenCTM().a}px`);
  }

  zoom(factor, x = this.box[0] + this.box[2] / 2, y = this.box[1] + this.box[3] / 2) {
    const [left, top, width, height] = this.box;
    if (!factor || width * factor > this.whole[2]) {
      this.element.classList.remove("focused");
      return this.show(this.whole);
    }
    this.show([x - (x - left) * factor, y - (y - top) * factor, width * factor, height * factor]);
  }

  followPointer(view) {
    let last = null;
    view.onpointerdown = (event) => (last = event);
    view.onpointerup = view.onpointerleave = () => (last = null);
    view.onpointermove = (event) => {
      if (!last) return;
      const scale = view.getScreenCTM().a;
      const [left, top, width, height] = this.box;
      this.show([left - (event.clientX - last.clientX) / scale, top - (event.clientY - last.clientY) / scale, width, height]);
      last = event;
    };
    view.ondblclick = (event) => {
      const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(view.getScreenCTM().inverse());
      this.zoom(0.5, point.x, point.y);
    };
  }

  mark(x, y) {
    for (const view of this.views) {
      const ring = view.querySelector(".ring") || view.appendChild(document.createElementNS(view.namespaceURI, "circle"));
      for (const [name, value] of Object.entries({ class: "ring", cx: x, cy: y, r: 6 })) ring.setAttribute(name, value);
    }
    const [across, down] = [this.whole[2] / 4, this.whole[3] / 4];
    this.element.classList.remove("focused");
    this.show([x - across / 2, y - down / 2, across, down]);
    this.element.scrollIntoView();
  }

  // In a study, only some years and futures have the project.
  focus(id) {
    const parts = `[data-project="${id}"]`;
    const view = [this.shown, ...this.views].find((own) => own.querySelector(parts));
    if (!view) return;
    this.element.dataset.view = view.parentElement.classList[0];
    this.element.classList.add("focused");
    for (const own of this.views) own.parentElement.classList.toggle("shown", own === view);
    for (const other of this.element.querySelectorAll(".project")) other.classList.toggle("chosen", other.matches(parts));
    const { x, y, width, height } = view.querySelector(parts).getBBox();
    const share = Math.min(Math.max((1.6 * width) / this.whole[2], (1.6 * height) / this.whole[3], 0.15), 1);
    const [across, down] = [this.whole[2] * share, this.whole[3] * share];
    this.show([x + (width - across) / 2, y + (height - down) / 2, across, down]);
  }
}

const maps = [...document.querySelectorAll(".map")].map((element) => new ZoomableMap(element));
maps[0].element.classList.add("located");

function openSheet(id) {
  for (const sheet of document.querySelectorAll(".sheet")) sheet.classList.toggle("open", sheet.id === id);
  if (id) maps[0].focus(id);
  else maps[0].zoom(0);
}

for (const link of document.querySelectorAll('a[href^="#project"]')) {
  link.onclick = (event) => {
    event.preventDefault();
    openSheet(link.hash.slice(1));
    maps[0].element.scrollIntoView();
  };
}

for (const link of document.querySelectorAll("a[data-at]")) {
  const above = maps.findLast((map) => map.element.compareDocumentPosition(link) & Node.DOCUMENT_POSITION_FOLLOWING);
  link.onclick = (event) => {
    event.preventDefault();
    (above || maps[0]).mark(...link.dataset.at.split(" ").map(Number));
  };
}

for (const project of document.querySelectorAll(".project")) {
  project.onclick = () => {
    openSheet(project.dataset.project);
    document.querySelector(".sheet.open").scrollIntoView({ block: "nearest" });
  };
}

for (const button of document.querySelectorAll(".sheet button[data-action]")) {
  button.onclick = () => {
    if (button.dataset.action === "close") return openSheet(null);
    document.body.classList.add("one-sheet");
    print();
  };
}

for (const button of document.querySelectorAll("th button")) {
  button.onclick = () => {
    const head = button.parentElement;
    const body = head.closest("table").tBodies[0];
    const sign = head.getAttribute("aria-sort") === "descending" ? 1 : -1;
    for (const other of head.parentElement.children) other.removeAttribute("aria-sort");
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const cell = (row) => row.cells[head.cellIndex];
    const order = (a, b) => ("value" in a.dataset ? a.dataset.value - b.dataset.value : a.textContent.localeCompare(b.textContent));
    body.append(...[...body.rows].sort((a, b) => sign * order(cell(a), cell(b))));
  };
}

addEventListener("resize", () => maps.forEach((map) => map.show()));
addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details")) details.open = true;
  for (const map of maps) {
    if (!document.body.classList.contains("one-sheet")) map.zoom(0);
    map.element.style.setProperty("--label", `${map.box[2] / 55}px`);
  }
});
addEventListener("afterprint", () => {
  document.body.classList.remove("one-sheet");
  maps.forEach((map) => map.show());
});
