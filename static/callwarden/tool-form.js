// Shows only the fields that apply to the chosen upstream's kind.
document.addEventListener("DOMContentLoaded", () => {
  const upstream = document.getElementById("id_upstream");
  if (!upstream) return;
  const update = () => {
    const wanted = `cw-binding-${upstream.selectedOptions[0].dataset.kind}`;
    for (const group of document.querySelectorAll(".cw-binding")) {
      group.hidden = !group.classList.contains(wanted);
    }
  };
  upstream.addEventListener("change", update);
  update();
});
