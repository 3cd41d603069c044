// The socket only says "look again". htmx then fetches what changed, as an ordinary request.
(() => {
  const updates = document.getElementById("updates");
  const connection = document.getElementById("connection");
  const look = () => htmx.trigger(updates, "changed");

  updates.addEventListener("htmx:configRequest", (event) => {
    const cards = document.querySelectorAll("#queue > [data-key]");
    event.detail.parameters.shown = Array.from(cards, (card) => card.dataset.key).join(",");
  });

  document.body.addEventListener("htmx:afterRequest", (event) => {
    // A session that has ended answers with the login page.
    if (event.detail.xhr.responseURL.includes("/login/")) location.reload();
    if (event.target === updates) return;
    if (!event.detail.successful) {
      document.getElementById("outcome").innerHTML =
        '<span class="cw-notice cw-bad">Your decision may not have been recorded. Check the queue.</span>';
    }
    look();
  });

  function show(text, mood) {
    connection.textContent = text;
    connection.className = `cw-tag ${mood}`;
  }

  function connect() {
    const socket = new WebSocket(`${location.origin.replace("http", "ws")}/approvals/socket`);
    socket.onopen = () => {
      show("Live", "cw-good");
      look();
    };
    socket.onmessage = look;
    socket.onclose = () => {
      show("Disconnected, retrying", "cw-bad");
      setTimeout(connect, 1000);
    };
  }
  connect();
})();
