import * as list from "./list.js";
import * as screen from "./screen.js";

const MOVES = {
  j: () => screen.open(list.neighbour(screen.callId(), 1)),
  k: () => screen.open(list.neighbour(screen.callId(), -1)),
};
const ACTIONS = {
  a: () => screen.decide("approve"),
  r: () => screen.decide("reject"),
  e: () => screen.setEditing(true),
  x: () => list.toggleTick(screen.callId()),
  g: screen.beginGrant,
  b: () => document.getElementById("review-ticked").click(),
  "?": () => document.getElementById("keys").showModal(),
};

export function listenForKeys() {
  document.addEventListener("keydown", (event) => {
    // Enter on a tick box would press its form's first button, which rejects.
    if (event.key === "Enter" && event.target.type === "checkbox") event.preventDefault();
    if (document.querySelector("dialog[open]")) return;
    if (event.key === "Escape") {
      if (event.target.name !== "comment") screen.setEditing(false);
      screen.focusBody();
      return;
    }
    const typing = event.target.matches("textarea, select, input:not([type=checkbox])");
    if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
    // Holding a key down may move through the list, and nothing else.
    const act = MOVES[event.key] ?? (event.repeat ? null : ACTIONS[event.key]);
    if (!act) return;
    event.preventDefault();
    act();
  });
}
