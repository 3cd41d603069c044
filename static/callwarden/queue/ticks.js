// Ticking calls: one, a range with Shift, a group, or all.
const byId = (id) => document.getElementById(id);
const queue = byId("queue");
let lastClicked = null;

const boxes = (group) =>
  Array.from(queue.querySelectorAll(".cw-row:not([inert]) input:enabled")).filter(
    (box) => !group || box.closest("li").dataset.group === group,
  );

export function show() {
  for (const head of [byId("tick-all"), ...queue.querySelectorAll("[data-ticks]")]) {
    const members = boxes(head.dataset.ticks);
    const count = members.filter((box) => box.checked).length;
    head.checked = count > 0 && count === members.length;
    head.indeterminate = count > 0 && count < members.length;
    head.disabled = members.length === 0;
  }
  const count = boxes().filter((box) => box.checked).length;
  byId("ticked").textContent = count ? `${count} ticked` : "Tick to decide together.";
  byId("review-ticked").disabled = count === 0;
}

export function clear() {
  for (const box of boxes()) box.checked = false;
  show();
}

function onClick({ target, shiftKey }) {
  if (!target.matches("input")) return;
  let chosen = [];
  if (target.name !== "ticked") {
    chosen = boxes(target.dataset.ticks);
  } else {
    const all = boxes();
    const [from, to] = [all.indexOf(lastClicked), all.indexOf(target)].sort((a, b) => a - b);
    if (shiftKey && from >= 0) chosen = all.slice(from, to + 1);
    lastClicked = target;
  }
  for (const box of chosen) box.checked = target.checked;
  show();
}

queue.addEventListener("click", onClick);
byId("tick-all").addEventListener("click", onClick);
