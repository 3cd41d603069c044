// Adds and removes the rule builder's rows, and shows only the parts of a row that apply.
document.addEventListener("DOMContentLoaded", () => {
  const builder = document.querySelector(".cw-clauses");
  if (!builder) return;
  const { needs, operators, most } = JSON.parse(builder.dataset.layout);
  const form = builder.closest("form");
  const list = builder.querySelector(".cw-clause-list");
  const adder = builder.querySelector("[data-add]");
  const partOf = (row, name) => row.querySelector(`[data-part=${name}]`);
  const inputOf = (row, name) => form.elements[`${row.dataset.prefix}-${name}`];
  const numberOf = (row) => Number(row.dataset.prefix.split("-")[1]);
  let nextNumber = Math.max(-1, ...[...list.children].map(numberOf)) + 1;

  function offerOperators(row) {
    const select = inputOf(row, "operator");
    const fitting = operators[inputOf(row, "subject").value];
    for (const option of select.options) {
      option.hidden = option.disabled = option.value !== "" && !fitting.includes(option.value);
    }
    for (const group of select.querySelectorAll("optgroup")) {
      group.hidden = !group.querySelector("option:not([hidden])");
    }
    if (select.selectedOptions[0]?.hidden) select.value = "";
  }

  function update() {
    const joint = form.elements.applies.value === "any" ? "Or" : "And";
    [...list.children].forEach((row, place) => {
      row.querySelector("strong").textContent = `${place ? `${joint} condition` : "Condition"} ${place + 1}`;
      offerOperators(row);
      // A hidden choice counts as blank, here as on the server. The pickers read it, so it is reset.
      for (const [name, wanted] of Object.entries(needs)) {
        const applies = Object.entries(wanted).every(([other, values]) => values.includes(inputOf(row, other).value));
        partOf(row, name).hidden = !applies;
        if (name === "against" && !applies) inputOf(row, name).value = "";
      }
    });
    adder.disabled = list.children.length >= most;
  }

  const announce = () => builder.dispatchEvent(new Event("input", { bubbles: true }));
  adder.addEventListener("click", () => {
    const blank = builder.querySelector(":scope > template").innerHTML;
    list.insertAdjacentHTML("beforeend", blank.replaceAll("__number__", nextNumber++));
    announce();
    inputOf(list.lastElementChild, "subject").focus();
  });
  list.addEventListener("click", ({ target }) => {
    if (!target.matches("[data-remove]")) return;
    target.closest(".cw-clause").remove();
    announce();
    adder.focus();
  });
  form.addEventListener("input", update);
  update();
});
