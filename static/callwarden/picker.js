// Adds suggestions to each .cw-picker. Its inputs hold the value, so any text can be saved.
(() => {
  const FOOTER_HEIGHT = 80;
  const list = Object.assign(document.createElement("div"), {
    id: "picker-options",
    className: "cw-options",
    role: "listbox",
    ariaLabel: "Suggestions",
    hidden: true,
  });
  let openBox = null;
  let asked = 0;
  let timer;

  const pickerOf = (element) => element.closest(".cw-picker");
  const boxOf = (picker) => picker.querySelector("[role=combobox]");
  const isBox = (element) => element.matches?.(".cw-picker [role=combobox]");
  const chipsOf = (picker) => [...picker.querySelectorAll(".cw-chips .cw-chip")];
  const takesMany = (picker) => Boolean(picker.querySelector(".cw-chips"));
  const chipValue = (chip) => chip.querySelector("input").value;
  const span = (className, textContent) =>
    Object.assign(document.createElement("span"), { className, textContent });

  // In a row, a field reads the others of that row, or else the form's own.
  const nameIn = (form, prefix, name) => (form.elements[prefix + name] ? prefix + name : name);

  // Asks the server, and tells it the values of the fields that the answer depends on.
  async function fetchSuggestions(url, form, reads, question, prefix = "") {
    const body = new URLSearchParams(question);
    const values = new FormData(form);
    body.append("csrfmiddlewaretoken", values.get("csrfmiddlewaretoken"));
    for (const name of reads) {
      for (const value of values.getAll(nameIn(form, prefix, name))) if (value) body.append(name, value);
    }
    try {
      const response = await fetch(url, { method: "POST", body, redirect: "error" });
      return response.ok ? await response.json() : null;
    } catch {
      return null;
    }
  }
  window.fetchSuggestions = fetchSuggestions;

  const prefixOf = (box) => box.name.replace(/[^-]*$/, "");
  const readsOf = (picker) => picker.dataset.reads.split(" ").filter(Boolean);
  function ask(picker, question) {
    const box = boxOf(picker);
    return fetchSuggestions(picker.dataset.url, box.form, readsOf(picker), question, prefixOf(box));
  }

  function showNote(element, entry) {
    element.textContent = entry?.note ?? "";
    element.classList.toggle("cw-warning", Boolean(entry?.warning));
  }

  async function describe(picker) {
    const read = () =>
      takesMany(picker) ? chipsOf(picker).map(chipValue) : [boxOf(picker).value.trim()];
    const chosen = read().filter(Boolean);
    const answer = chosen.length ? await ask(picker, chosen.map((v) => ["chosen", v])) : null;
    const values = read();
    picker.querySelectorAll(".cw-picker-note").forEach((note, place) => {
      showNote(note, answer?.chosen.find((entry) => entry.value === values[place]));
    });
  }

  function place() {
    if (!openBox) return;
    const { left, top, bottom, width } = openBox.getBoundingClientRect();
    const below = innerHeight - bottom - FOOTER_HEIGHT;
    const goesUp = below < 160 && top > below;
    Object.assign(list.style, {
      left: `${left}px`,
      width: `${Math.min(Math.max(width, 320), innerWidth - left - 8)}px`,
      top: goesUp ? "" : `${bottom + 4}px`,
      bottom: goesUp ? `${innerHeight - top + 4}px` : "",
      maxHeight: `${Math.min(320, (goesUp ? top : below) - 8)}px`,
    });
  }

  function close() {
    asked += 1;
    clearTimeout(timer);
    list.hidden = true;
    openBox?.setAttribute("aria-expanded", "false");
    openBox?.removeAttribute("aria-activedescendant");
    openBox = null;
  }

  async function suggest(box, typed) {
    const picker = pickerOf(box);
    const turn = ++asked;
    const answer = await ask(picker, { typed });
    if (turn !== asked) return;
    const taken = chipsOf(picker).map(chipValue);
    const options = (answer?.options ?? []).filter(({ value }) => !taken.includes(value));
    list.replaceChildren(
      ...options.map((entry, index) => {
        const option = Object.assign(document.createElement("div"), { id: `option-${index}` });
        const note = span("cw-picker-note", "");
        showNote(note, entry);
        option.role = "option";
        option.dataset.value = entry.value;
        option.append(span("cw-chip-value", entry.value), " ", note);
        return option;
      }),
    );
    let remark = answer?.more ? `${answer.more.toLocaleString()} more. Type to narrow them.` : "";
    if (!options.length) remark = answer ? "Nothing to suggest." : "No suggestions could be loaded.";
    if (remark) list.append(span("cw-options-remark", remark));
    openBox = box;
    box.setAttribute("aria-controls", list.id);
    box.setAttribute("aria-expanded", "true");
    box.removeAttribute("aria-activedescendant");
    list.hidden = false;
    list.scrollTop = 0;
    place();
  }

  function announce(box) {
    // The first tells the page that it has unsaved changes.
    box.dispatchEvent(new Event("input", { bubbles: true }));
    box.dispatchEvent(new Event("change", { bubbles: true }));
    close();
  }

  function choose(box, value) {
    const picker = pickerOf(box);
    box.value = takesMany(picker) ? "" : value;
    if (takesMany(picker) && !chipsOf(picker).map(chipValue).includes(value)) {
      const chip = picker.querySelector("template").content.firstElementChild.cloneNode(true);
      Object.assign(chip.querySelector("input"), { name: box.name, value });
      chip.querySelector(".cw-chip-value").textContent = value;
      chip.querySelector("button").ariaLabel = `Remove ${value}`;
      picker.querySelector(".cw-chips").append(chip);
    }
    announce(box);
  }

  const activeOption = () => (openBox ? list.querySelector("[aria-selected]") : null);
  function move(step) {
    const options = [...list.querySelectorAll("[role=option]")];
    const from = options.indexOf(activeOption());
    const next = options.at(from < 0 && step < 0 ? -1 : (from + step) % options.length);
    activeOption()?.removeAttribute("aria-selected");
    if (!next) return;
    next.setAttribute("aria-selected", "true");
    next.scrollIntoView({ block: "nearest" });
    openBox.setAttribute("aria-activedescendant", next.id);
  }

  // A box that holds one value offers all the others until something new is typed.
  const openList = (box) => suggest(box, takesMany(pickerOf(box)) ? box.value : "");

  document.addEventListener("click", ({ target }) => {
    if (isBox(target) && !openBox) openList(target);
    if (target.matches(".cw-chip button")) {
      const box = boxOf(pickerOf(target));
      target.parentElement.remove();
      announce(box);
      box.focus();
    }
  });
  document.addEventListener("input", ({ target }) => {
    if (!isBox(target)) return;
    clearTimeout(timer);
    asked += 1;
    activeOption()?.removeAttribute("aria-selected");
    timer = setTimeout(() => suggest(target, target.value), 120);
  });
  document.addEventListener("change", ({ target }) => {
    for (const picker of document.querySelectorAll(".cw-picker")) {
      const box = boxOf(picker);
      const isRead = readsOf(picker).some((name) => nameIn(box.form, prefixOf(box), name) === target.name);
      if (box === target || isRead) describe(picker);
    }
  });
  document.addEventListener("focusout", ({ target }) => isBox(target) && close());
  document.addEventListener("keydown", (event) => {
    const { target: box, key } = event;
    if (!isBox(box) || event.isComposing) return;
    const typed = box.value.trim();
    if (key === "ArrowDown" || key === "ArrowUp") {
      if (openBox) move(key === "ArrowDown" ? 1 : -1);
      else openList(box);
    } else if (key === "Enter" && activeOption()) {
      choose(box, activeOption().dataset.value);
    } else if (key === "Enter" && typed && (openBox || takesMany(pickerOf(box)))) {
      choose(box, typed);
    } else if (key === "Escape" && openBox) {
      close();
    } else {
      return;
    }
    event.preventDefault();
  });
  // The box keeps the focus while an option is clicked.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  list.addEventListener("click", ({ target }) => {
    const option = target.closest("[role=option]");
    if (option) choose(openBox, option.dataset.value);
  });
  addEventListener("scroll", place, true);
  addEventListener("resize", place);
  document.addEventListener("DOMContentLoaded", () => {
    document.body.append(list);
    document.querySelectorAll(".cw-picker").forEach(describe);
  });
})();
