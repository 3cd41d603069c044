// The list of held calls. While the pointer is over it, no row moves: arrivals go to the end, and
// a call that has gone leaves its place behind.
import * as ticks from "./ticks.js";

const byId = (id) => document.getElementById(id);
const queue = byId("queue");
const baseTitle = document.title.trim();
let order = [];

// An entry is a call's row or a group's heading.
const entries = () => Array.from(queue.children);
const rows = () => entries().filter((entry) => entry.dataset.call);
export const rowOf = (key) => entries().find((entry) => entry.dataset.key === key);

export function takeIncoming() {
  const incoming = byId("incoming").firstElementChild;
  if (!incoming) return;
  incoming.remove();
  // Times are restated first, or every row would seem to have changed.
  document.dispatchEvent(new CustomEvent("restate-times", { detail: incoming }));
  const arrived = Array.from(incoming.children);
  order = arrived.map((row) => row.dataset.key);
  for (const row of arrived) {
    const known = rowOf(row.dataset.key);
    // A heading is no use at the end, so it stays hidden until it has its place.
    row.hidden = !row.dataset.call;
    known ? update(known, row) : queue.append(row);
  }
  for (const row of entries()) {
    const gone = !order.includes(row.dataset.key);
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
  const [parts, freshParts] = [row, fresh].map((each) => each.querySelectorAll(".cw-row-text > *"));
  parts.forEach((old, place) => {
    // Replacing an element between press and release would swallow the click.
    if (old.textContent !== freshParts[place].textContent) old.replaceChildren(...freshParts[place].childNodes);
  });
}

function tidy() {
  for (const row of queue.querySelectorAll(".cw-gone")) row.remove();
  order.forEach((key, place) => {
    if (queue.children[place].dataset.key !== key) queue.insertBefore(rowOf(key), queue.children[place]);
    queue.children[place].hidden = false;
  });
}

function showCounts(total, matching) {
  const calls = `${total.toLocaleString()} held call${total === 1 ? "" : "s"}`;
  const listed = rows().filter((row) => !row.inert).length;
  const shown = listed < matching ? `, first ${listed} shown` : "";
  byId("count").textContent = (matching === total ? calls : `${matching} of ${calls}`) + shown;
  document.title = total ? `(${total}) ${baseTitle}` : baseTitle;
  byId("queue-empty").hidden = matching > 0;
  byId("queue-empty").textContent = total
    ? "No held call matches these filters."
    : "Nothing is waiting for you. A held call will appear here by itself.";
  ticks.show();
}

export function markChosen(callId) {
  queue.dataset.chosen = callId ?? "";
  for (const row of rows()) row.querySelector("a").ariaCurrent = row.dataset.call === callId ? "true" : null;
}

export function neighbour(callId, step, { orOtherWay = false, without = [] } = {}) {
  const live = rows().filter((row) => !(row.inert || without.includes(row.dataset.call)) || row.dataset.call === callId);
  const place = live.findIndex((row) => row.dataset.call === callId);
  const found = place < 0 ? live[0] : (live[place + step] ?? (orOtherWay ? live[place - step] : live[place]));
  return found?.dataset.call;
}

export function toggleTick(callId) {
  rowOf(callId)?.querySelector("input").click();
}

queue.addEventListener("pointerleave", tidy);
