// The browser's half of Page in _sharing/page.py.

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
    const { step, decades } = row.querySelector("[data-step], [data-decades]")?.dataset ?? {};
    if (handle && (step || decades)) {
      const steps = Math.round(handle.getAttribute("aria-valuenow"));
      const value = step ? (steps * step).toPrecision(12) : (10 ** (steps * decades)).toPrecision(3);
      handle.setAttribute("aria-valuetext", Number(value));
    }
  }
  for (const button of root.querySelectorAll(".widget-toggle-buttons button")) {
    button.setAttribute("aria-pressed", button.classList.contains("mod-active"));
  }
}

// A kernel that was ended for being idle would otherwise leave a page that looks alive.
function watchKernel(root) {
  const { baseUrl, kernelId } = JSON.parse(document.getElementById("jupyter-config-data").textContent);
  const timer = setInterval(async () => {
    const answer = await fetch(`${baseUrl}api/kernels/${kernelId}`).catch(() => null);
    root.classList.toggle("tv-ended", !answer?.ok);
    if (answer?.status === 404) clearInterval(timer);
  }, 5000);
  return timer;
}

function download(name, bytes) {
  const link = Object.assign(document.createElement("a"), { download: name });
  link.href = URL.createObjectURL(new Blob([bytes]));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
}

function render({ model, el }) {
  function receive(message, buffers) {
    if (message.kind === "download") download(message.name, buffers[0]);
    // The text is on the page too, for browsers that refuse.
    if (message.kind === "copy") navigator.clipboard?.writeText(message.text).catch(() => {});
    if (message.kind === "query" && standalone()) {
      history.replaceState(null, "", location.pathname + (message.query && `?${message.query}`));
    }
  }
  model.on("msg:custom", receive);
  document.body.classList.toggle("tv-standalone", standalone());
  const here = standalone() ? { address: location.origin + location.pathname, query: location.search } : {};
  model.send({ kind: "opened", ...here });

  let timer, observer;
  const attach = setInterval(() => {
    const root = el.closest(".tv-root");
    if (!root) return;
    clearInterval(attach);
    nameControls(root);
    observer = new MutationObserver(() => nameControls(root));
    for (const part of root.querySelectorAll(".tv-side, .tv-tabs")) {
      observer.observe(part, { childList: true, subtree: true, attributeFilter: ["class", "aria-valuenow"] });
    }
    // A view's own sliders; its plots change far too often to be watched.
    const main = root.querySelector(".tv-main");
    if (main) observer.observe(main, { subtree: true, attributeFilter: ["aria-valuenow", "aria-valuemax"] });
    if (standalone()) timer = watchKernel(root);
  }, 100);

  return () => {
    model.off("msg:custom", receive);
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
