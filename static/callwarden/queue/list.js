// The list of held calls. While the pointer is over it, no row moves: arrivals go to the end, and
// a call that has gone leaves its place behind.
const byId = (id) => document.getElementById(id);
const queue = byId("queue");
const baseTitle = document.title.trim();
let order = [];

const rows = () => Array.from(queue.children);
export const rowOf = (callId) => rows().find((row) => row.dataset.call === callId);
const tickedBoxes = () => Array.from(queue.querySelectorAll("input:checked"));

export function takeIncoming() {
  const incoming = byId("incoming").firstElementChild;
  if (!incoming) return;
  incoming.remove();
  // Times are restated first, or every row would seem to have changed.
  document.dispatchEvent(new CustomEvent("restate-times", { detail: incoming }));
  const arrived = Array.from(incoming.children);
  order = arrived.map((row) => row.dataset.call);
  for (const row of arrived) {
    const known = rowOf(row.dataset.call);
    known ? update(known, row) : queue.append(row);
  }
  for (const row of rows()) {
    const gone = !order.includes(row.dataset.call);
    row.classList.toggle("cw-gone", gone);
    row.inert = gone;
    if (gone) row.querySelector("input").checked = false;
  }
  if (!queue.matches(":hover")) tidy();
  markChosen(queue.dataset.chosen);
  showCounts(Number(incoming.dataset.total), Number(incoming.dataset.matching));
}

function update(row, fresh) {
  const [box, freshBox] = [row, fresh].map((each) => each.querySelector("input"));
  // A tick was given to one revision, and does not pass to the next.
  if (box.value !== freshBox.value) box.replaceWith(freshBox);
  for (const part of [".cw-row-title", ".cw-row-facts"]) {
    const [old, now] = [row, fresh].map((each) => each.querySelector(part));
    // Replacing an element between press and release would swallow the click.
    if (old.textContent !== now.textContent) old.replaceChildren(...now.childNodes);
  }
}

function tidy() {
  for (const row of queue.querySelectorAll(".cw-gone")) row.remove();
  order.forEach((callId, place) => {
    if (queue.children[place].dataset.call !== callId) queue.insertBefore(rowOf(callId), queue.children[place]);
  });
}

function showCounts(total, matching) {
  const calls = `${total.toLocaleString()} held call${total === 1 ? "" : "s"}`;
  const shown = order.length < matching ? `, first ${order.length} shown` : "";
  byId("count").textContent = (matching === total ? calls : `${matching} of ${calls}`) + shown;
  document.title = total ? `(${total}) ${baseTitle}` : baseTitle;
  byId("queue-empty").hidden = matching > 0;
  byId("queue-empty").textContent = total
    ? "No held call matches these filters."
    : "Nothing is waiting for you. A held call will appear here by itself.";
  showTicked();
}

export function markChosen(callId) {
  queue.dataset.chosen = callId ?? "";
  for (const row of rows()) row.querySelector("a").ariaCurrent = row.dataset.call === callId ? "true" : null;
}

export function neighbour(callId, step, { orOtherWay = false } = {}) {
  const live = rows().filter((row) => !row.inert || row.dataset.call === callId);
  const place = live.findIndex((row) => row.dataset.call === callId);
  const found = place < 0 ? live[0] : (live[place + step] ?? (orOtherWay ? live[place - step] : live[place]));
  return found?.dataset.call;
}

export function toggleTick(callId) {
  rowOf(callId)?.querySelector("input").click();
}

function showTicked() {
  const count = tickedBoxes().length;
  byId("ticked").textContent = count ? `${count} ticked` : "Tick calls to decide them together.";
  byId("review-ticked").disabled = count === 0;
}

// Even in bulk, the reviewer reads each sentence first.
export function beginBulk() {
  const items = tickedBoxes().map((box) => {
    const textContent = box.closest("li").querySelector(".cw-row-title").textContent;
    return Object.assign(document.createElement("li"), { className: "cw-pick", textContent });
  });
  byId("bulk-list").replaceChildren(...items);
  if (items.length) byId("bulk-dialog").showModal();
}

export function endBulk() {
  byId("bulk-dialog").close();
  byId("bulk").reset();
  showTicked();
}

queue.addEventListener("pointerleave", tidy);
queue.addEventListener("change", showTicked);
byId("review-ticked").addEventListener("click", beginBulk);
