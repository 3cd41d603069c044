// The chosen call. Only its status is ever refreshed, never what the reviewer is reading or typing.
import * as list from "./list.js";

const byId = (id) => document.getElementById(id);
const pane = byId("screen");
const form = () => byId("decision");
// A double click or a repeated key must not decide the call that has just appeared.
const READY_AFTER_MS = 500;
let chosen = null;
let intent = null;

export const callId = () => chosen;

export function remember(name, value) {
  const url = new URL(location);
  value ? url.searchParams.set(name, value) : url.searchParams.delete(name);
  history.replaceState(null, "", url);
}

export async function open(id) {
  chosen = /^[0-9a-f-]{36}$/.test(id ?? "") ? id : null;
  intent = null;
  remember("call", chosen);
  list.markChosen(chosen);
  list.rowOf(chosen)?.scrollIntoView({ block: "nearest" });
  byId("desk").classList.toggle("cw-has-call", Boolean(chosen));
  if (form()) form().inert = true;
  const wanted = chosen;
  const response = wanted && (await fetch(`/approvals/${wanted}`).catch(() => null));
  // Only a login that has run out is redirected, and the reload then leads to the sign-in page.
  if (response?.redirected) return location.reload();
  const html = response?.ok && (await response.text());
  if (wanted !== chosen) return;
  if (!html) {
    if (wanted) warn("That call could not be opened. It may not be yours to decide.");
    byId("desk").classList.remove("cw-has-call");
    pane.replaceChildren(byId("nothing-chosen").content.cloneNode(true));
    return;
  }
  htmx.swap(pane, html, { swapStyle: "innerHTML", settleDelay: 0 });
  const shown = form();
  // The call that a decision leads on to must not take the keys from a filter that is being set.
  if (!document.activeElement.matches("select")) focusBody();
  showStanding();
  setTimeout(() => {
    shown.dataset.ready = "";
    showStanding();
    refresh();
  }, READY_AFTER_MS);
}

// With the focus there, PageDown and the arrows scroll the call.
export function focusBody() {
  document.activeElement.blur();
  pane.querySelector(".cw-call-body")?.focus({ preventScroll: true });
}

export function beginGrant() {
  if (form() && !form().inert && byId("editing").disabled) form().querySelector("[data-act=grant]")?.click();
}

export function refresh() {
  if (byId("watcher")) htmx.trigger("#watcher", "look");
}

export function warn(textContent) {
  byId("outcome").replaceChildren(Object.assign(document.createElement("p"), { className: "cw-notice cw-bad", textContent }));
}

function showStanding() {
  if (!form()) return;
  const closed = !("ready" in form().dataset) || Boolean(form().querySelector("[data-closed]"));
  for (const button of form().querySelectorAll(".cw-call-foot .cw-actions > button")) button.disabled = closed;
}

function press(decision) {
  if (!form().inert) form().querySelector(`button[value=${decision}]`).click();
}

export function decide(decision) {
  if (!form()) return;
  const comment = form().elements.comment;
  if (decision === "approve" && (form().dataset.risk !== "critical" || comment.value.trim())) return press(decision);
  intent = decision;
  comment.placeholder = `Why you ${decision} it, then Enter`;
  comment.focus();
}

export function setEditing(editing) {
  if (!form()) return;
  form().classList.toggle("cw-is-editing", editing);
  const fields = form().querySelectorAll("#editing, textarea.cw-editing");
  for (const field of fields) field.disabled = !editing;
  form().querySelector("[data-act=edit]").textContent = editing ? "Stop editing" : "Edit";
  if (editing) fields[1]?.select();
}

pane.addEventListener("click", ({ target }) => {
  const act = target.closest("[data-act]")?.dataset.act;
  if (act === "edit") setEditing(byId("editing").disabled);
  if (act === "reload") open(chosen);
  if (act === "back") open(null);
});

pane.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.repeat) return;
  const savesEdit = (event.ctrlKey || event.metaKey) && !byId("editing").disabled;
  if (savesEdit || (intent && event.target.name === "comment")) {
    event.preventDefault();
    savesEdit ? decide("approve") : press(intent);
  }
});

pane.addEventListener("focusout", ({ target }) => {
  // What Enter does must never depend on a key that was pressed long ago.
  if (target.name === "comment" && intent) [intent, target.placeholder] = [null, "Comment"];
});
pane.addEventListener("htmx:oobAfterSwap", showStanding);
