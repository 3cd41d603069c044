// Restates every <time> in the reader's own zone, including those that htmx adds.
htmx.onLoad((root) => {
  const style = { dateStyle: "medium", timeStyle: "medium" };
  for (const time of root.querySelectorAll("time[datetime]")) {
    time.textContent = new Date(time.dateTime).toLocaleString(undefined, style);
  }
});
