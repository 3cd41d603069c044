// The socket only says "look again". htmx then fetches what changed, as an ordinary request.
import { listenForKeys } from "./keys.js";
import * as list from "./list.js";
import * as screen from "./screen.js";
import * as ticks from "./ticks.js";

const byId = (id) => document.getElementById(id);
const LOOK_AT_MOST_EVERY_MS = 200;
let lookPlanned = false;

function look() {
  if (lookPlanned) return;
  lookPlanned = true;
  setTimeout(() => {
    lookPlanned = false;
    htmx.trigger("#filters", "look");
  }, LOOK_AT_MOST_EVERY_MS);
}

function connect() {
  const show = (text, mood) => Object.assign(byId("connection"), { textContent: text, className: `cw-tag cw-end ${mood}` });
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}/approvals/socket`);
  socket.onopen = () => {
    show("Live", "cw-good");
    look();
  };
  socket.onmessage = look;
  socket.onclose = () => {
    show("Disconnected, retrying", "cw-bad");
    // Somebody who has lost their session finds out by this.
    look();
    setTimeout(connect, 1000);
  };
}

document.body.addEventListener("htmx:afterRequest", ({ detail }) => {
  if (detail.elt.id === "filters" && detail.successful) {
    list.takeIncoming();
    screen.refresh();
  } else if (detail.target?.id === "dialog") {
    detail.successful ? byId("dialog").showModal() : screen.warn("That could not be opened. Try again.");
  } else if (["decision", "bulk", "grant"].includes(detail.elt.id)) {
    if (!detail.successful) screen.warn("Your decision may not have been recorded. Check the queue.");
    if (detail.elt.id === "bulk") ticks.clear();
    if (detail.elt.id === "bulk" || !detail.successful) byId("dialog").close();
    look();
  }
});

// After a decision, go on to the next call.
document.body.addEventListener("decided", ({ detail }) => {
  byId("dialog").close();
  screen.open(list.neighbour(screen.callId(), 1, { orOtherWay: true, without: detail.released }));
});

byId("queue").addEventListener("click", (event) => {
  const link = event.target.closest("a");
  if (!link || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  screen.open(link.closest("li").dataset.call);
});
byId("filters").addEventListener("change", ({ target }) => screen.remember(target.name, target.value));
byId("show-keys").addEventListener("click", () => byId("keys").showModal());
byId("desk").addEventListener("click", ({ target }) => target.closest("[data-close]")?.closest("dialog").close());

screen.open(new URLSearchParams(location.search).get("call"));
listenForKeys();
connect();
