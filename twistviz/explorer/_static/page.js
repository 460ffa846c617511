// The browser's half of Page in _sharing/page.py.

import { followReports, watchKernel } from "./connection.js";
import { handleExplanation } from "./explanation.js";
import { followSliders } from "./hand.js";

const standalone = () => document.body.dataset.voila !== undefined;

// ipywidgets leaves sliders and number boxes without names that a screen reader can say.
function nameControls(root) {
  for (const row of root.querySelectorAll(".tv-slider")) {
    const name = row.querySelector(".tv-name")?.textContent;
    for (const control of row.querySelectorAll(".noUi-handle:not([aria-label]), input:not([aria-label])")) {
      if (name) control.setAttribute("aria-label", name);
    }
    // A slider counts whole steps, and should say the value that they stand for.
    const handle = row.querySelector(".noUi-handle");
    const { step, decades, origin } = row.querySelector("[data-step], [data-decades]")?.dataset ?? {};
    if (handle && (step || decades)) {
      const steps = Math.round(handle.getAttribute("aria-valuenow"));
      const value = step ? (steps * step).toPrecision(12) : (10 ** (steps * decades)).toPrecision(3);
      handle.setAttribute("aria-valuetext", Number(origin) + Number(value));
    }
  }
  // These stay while their text changes, as a region must if it is to be announced.
  for (const part of (root.closest(".tv-lesson") ?? root).querySelectorAll(".tv-message, .tv-words, .tv-question, .tv-outcome")) {
    part.setAttribute("aria-live", "polite");
  }
  root.querySelector(".tv-scenes select")?.setAttribute("aria-label", "Scenes");
  root.querySelector(".tv-shared textarea")?.setAttribute("aria-label", "Text to copy");
  for (const button of root.querySelectorAll(".tv-up, .tv-down")) button.setAttribute("aria-label", button.title);
  root.querySelector(".tv-enlarge")?.setAttribute("aria-pressed", document.body.classList.contains("tv-large"));
  for (const button of root.querySelectorAll(".widget-toggle-buttons button")) {
    button.setAttribute("aria-pressed", button.classList.contains("mod-active"));
  }
}

// Large text belongs to the screen and not to the state, so this browser remembers it.
function largeText(wanted) {
  try {
    if (wanted !== undefined) localStorage.setItem("twistviz-large-text", wanted ? "1" : "");
    wanted = Boolean(localStorage.getItem("twistviz-large-text"));
  } catch {
    // Storage is blocked, so it lasts for this page.
  }
  document.body.classList.toggle("tv-large", Boolean(wanted));
  // Chromium does not look at a container's queries again when only its font has changed.
  for (const root of document.querySelectorAll(".tv-root")) {
    root.style.containerType = "normal";
    root.getBoundingClientRect();
    root.style.containerType = "";
  }
}

function handleTools(root) {
  handleExplanation(root);
  root.addEventListener("click", ({ target }) => {
    if (target.closest(".tv-head button")) root.querySelector(".tv-side").scrollTop = 0;
    if (!target.closest(".tv-enlarge")) return;
    largeText(!document.body.classList.contains("tv-large"));
    nameControls(root);
  });
  // A lesson's buttons vanish or are disabled once pressed, so the focus goes on to what they bring.
  root.closest(".tv-lesson")?.addEventListener("click", ({ target, currentTarget }) => {
    if (!target.closest(".tv-step button")) return;
    const next = currentTarget.querySelector(target.closest(".tv-predict") ? ".tv-outcome" : ".tv-words");
    next.tabIndex = -1;
    next.focus();
  });
}

// A page of its own follows the system's theme, and the browser's Back and Forward.
function followBrowser(model) {
  const dark = matchMedia("(prefers-color-scheme: dark)");
  dark.onchange = () => document.body.classList.toggle("tv-dark", dark.matches);
  dark.onchange();
  window.addEventListener("popstate", () => model.send({ kind: "history", query: location.search }));
}

// Voila's template leaves out what a screen reader and a phone need to know of a page.
function completePage(root) {
  document.documentElement.lang = "en";
  document.getElementById("tv-loading")?.remove();
  document.getElementById("rendered_cells")?.setAttribute("role", "main");
  root.querySelector(".tv-main").tabIndex = 0; // it may scroll
}

// It is only there once the browser has built its widgets.
function reveal(root, name) {
  const part = root?.querySelector(`.${name}`), side = part?.closest(".tv-side");
  if (!part?.offsetHeight || part.offsetHeight < 300) return false;
  const below = part.getBoundingClientRect().top - side.getBoundingClientRect().top;
  side.scrollBy({ top: Math.max(below - 0.55 * side.clientHeight, 0), behavior: "smooth" });
  return true;
}

function download(name, bytes) {
  const link = Object.assign(document.createElement("a"), { download: name });
  link.href = URL.createObjectURL(new Blob([bytes]));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
}

function render({ model, el }) {
  let follow;
  function receive(message, buffers) {
    follow?.(message, buffers);
    if (message.kind === "download") download(message.name, buffers[0]);
    if (message.kind === "reveal") {
      let tries = 0;
      const timer = setInterval(() => (reveal(el.closest(".tv-root"), message.name) || ++tries > 50) && clearInterval(timer), 100);
    }
    // The text is on the page too, for browsers that refuse.
    if (message.kind === "copy") navigator.clipboard?.writeText(message.text).catch(() => {});
    if (message.kind === "query" && standalone()) {
      const search = message.query && `?${message.query}`;
      history[message.new_entry && search !== location.search ? "pushState" : "replaceState"](null, "", location.pathname + search);
    }
  }
  model.on("msg:custom", receive);
  const stopFollowing = followReports(model);
  document.body.classList.toggle("tv-standalone", standalone());
  if (standalone()) followBrowser(model);
  largeText();
  const here = standalone() ? { address: location.origin + location.pathname, query: location.search } : {};
  model.send({ kind: "opened", ...here });

  let timer, observer;
  const attach = setInterval(() => {
    const root = el.closest(".tv-root");
    if (!root?.querySelector(".tv-tools")) return;
    clearInterval(attach);
    handleTools(root);
    follow = followSliders(root, model);
    model.send({ kind: "table" });
    if (standalone()) completePage(root);
    nameControls(root);
    observer = new MutationObserver(() => nameControls(root));
    for (const part of root.querySelectorAll(".tv-side, .tv-bar")) {
      observer.observe(part, { childList: true, subtree: true, attributeFilter: ["class", "aria-valuenow"] });
    }
    // A view's own sliders; its plots change far too often to be watched.
    const main = root.querySelector(".tv-main");
    if (main) observer.observe(main, { subtree: true, attributeFilter: ["aria-valuenow", "aria-valuemax"] });
    if (standalone()) timer = watchKernel(root);
  }, 100);

  return () => {
    model.off("msg:custom", receive);
    stopFollowing();
    clearInterval(attach);
    clearInterval(timer);
    observer?.disconnect();
    try {
      model.send({ kind: "closed" });
    } catch {
      // The widget itself was closed, so there is nobody to tell.
    }
  };
}

export default { render };
