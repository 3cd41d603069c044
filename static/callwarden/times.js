// Restates every <time> in the reader's own zone, and counts deadlines down.
(() => {
  function left(deadline) {
    const seconds = Math.ceil((deadline - Date.now()) / 1000);
    if (seconds <= 0) return "expiring";
    if (seconds < 120) return `${seconds} s left`;
    if (seconds < 7200) return `${Math.floor(seconds / 60)} min left`;
    return seconds < 172800 ? `${Math.floor(seconds / 3600)} h left` : `${Math.floor(seconds / 86400)} days left`;
  }

  const format = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });
  function restate(root, selector) {
    for (const time of root.querySelectorAll(selector)) {
      const when = new Date(time.dateTime);
      const counts = "countdown" in time.dataset;
      time.textContent = counts ? left(when) : format.format(when);
      if (counts) time.title = format.format(when);
    }
  }

  htmx.onLoad(() => restate(document, "time[datetime]"));
  document.addEventListener("restate-times", ({ detail }) => restate(detail, "time[datetime]"));
  setInterval(() => restate(document, "time[data-countdown]"), 1000);
})();
