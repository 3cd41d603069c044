// Restates every <time> in the page's zone or the reader's own, and counts deadlines down.
(() => {
  function left(deadline) {
    const seconds = Math.ceil((deadline - Date.now()) / 1000);
    if (seconds <= 0) return "expiring";
    if (seconds < 120) return `${seconds} s left`;
    if (seconds < 7200) return `${Math.floor(seconds / 60)} min left`;
    return seconds < 172800 ? `${Math.floor(seconds / 3600)} h left` : `${Math.floor(seconds / 86400)} days left`;
  }

  // Pages that filter or chart by time read this cookie, and name the zone that they used.
  const cookie = `callwarden_zone=${encodeURIComponent(Intl.DateTimeFormat().resolvedOptions().timeZone)}`;
  const hasCookie = () => document.cookie.split("; ").includes(cookie);
  const wasKnown = hasCookie();
  document.cookie = `${cookie}; path=/; max-age=31536000; samesite=lax${location.protocol === "https:" ? "; secure" : ""}`;
  const pageZone = () => document.querySelector("[data-zone]")?.dataset.zone;
  document.addEventListener("DOMContentLoaded", () => {
    const isWrong = pageZone() && !cookie.endsWith(`=${encodeURIComponent(pageZone())}`);
    if (isWrong && !wasKnown && hasCookie() && !new URLSearchParams(location.search).has("zone")) location.reload();
  });

  const FIELDS = { year: "numeric", month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
  let format;
  function restate(root, selector) {
    format ??= new Intl.DateTimeFormat(undefined, { ...FIELDS, timeZone: pageZone(), timeZoneName: pageZone() ? undefined : "short" });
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
