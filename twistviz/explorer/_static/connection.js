// Part of page.js: hearing from the kernel, also where messages or the whole connection are lost.

// While more is to come and nothing does, the page asks. The kernel numbers its reports, so the
// answer shows whether any was dropped, as Colab does with all that a thread sends.
export function followReports(model) {
  let last = null, timer;
  const poll = (lost) => model.send({ kind: "poll", lost });
  const receive = ({ kind, number, busy, polled }) => {
    if (kind !== "report") return;
    clearTimeout(timer);
    if (!polled && last !== null && number > last + 1) poll(true);
    else if (busy) timer = setTimeout(poll, polled ? 50 : 1000, false);
    last = number;
  };
  model.on("msg:custom", receive);
  return () => {
    clearTimeout(timer);
    model.off("msg:custom", receive);
  };
}

const CHECK_EVERY = 3000; // ms
const NOTICES = {
  offline: "The connection is lost. This page will come back by itself.",
  idle: "This page was left alone for a while, and gave up its place.",
  ended: "This page has lost its process on the server.",
};

function showNotice(root, state, check) {
  const text = NOTICES[state];
  root.classList.toggle("tv-ended", Boolean(text));
  root.querySelector(".tv-frame").inert = Boolean(text);
  if (root.querySelector(".tv-notice p")?.textContent === text) return;
  root.querySelector(".tv-notice")?.remove();
  if (!text) return;
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const notice = make("div", { className: "tv-notice", role: "alert" });
  const button = make("button", { className: "jupyter-button", textContent: "Carry on where I was" });
  button.onclick = () => location.reload();
  // With no connection, a reload would end on the browser's own error page.
  if (state === "offline") Object.assign(button, { textContent: "Try now", onclick: check });
  notice.append(make("p", { textContent: text }), button);
  root.append(notice);
  button.focus();
}

// The address holds the state, so a reload loses nothing. The page does that by itself, unless it
// was left alone in plain sight, or ends again at once for no reason that it can see.
export function watchKernel(root) {
  const { baseUrl, kernelId } = JSON.parse(document.getElementById("jupyter-config-data").textContent);
  // Plain Voila tells only whether the kernel is there.
  const path = document.body.dataset.twistviz === undefined ? "api/kernels" : "visit";
  let checked = Date.now(), wasAway = false, reloading = false;
  const isFreshRetry = () => performance.now() < 60000 && performance.getEntriesByType("navigation")[0]?.type === "reload";
  const check = async () => {
    const slept = Date.now() - checked > 10 * CHECK_EVERY;
    checked = Date.now();
    wasAway ||= slept || document.hidden;
    const options = { cache: "no-store", signal: AbortSignal.timeout(5 * CHECK_EVERY) };
    const status = (await fetch(`${baseUrl}${path}/${kernelId}`, options).catch(() => null))?.status;
    const state = { 200: "alive", 403: "ended", 404: "ended", 410: "idle" }[status] ?? "offline";
    showNotice(root, state, check);
    if (state === "alive") wasAway = document.hidden;
    else if (state === "offline") wasAway = true;
    else if (!reloading && !document.hidden && (wasAway || (state === "ended" && !isFreshRetry()))) {
      reloading = true;
      location.reload();
    }
  };
  return setInterval(check, CHECK_EVERY);
}
