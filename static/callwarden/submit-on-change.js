// A control with data-submit-on-change submits its form at once, so that it never shows a state
// which is not in force.
document.addEventListener("change", ({ target }) => {
  if ("submitOnChange" in target.dataset) target.form.requestSubmit();
});
