// Closing the explanation. Escape does that too, or else it shrinks an enlarged plot.

export function handleExplanation(root) {
  const close = () => {
    const open = root.querySelector(".tv-explain[open]");
    open?.removeAttribute("open");
    open?.querySelector("summary").focus();
  };
  root.addEventListener("keydown", ({ key }) => {
    if (key !== "Escape") return;
    if (root.querySelector(".tv-explain[open]")) close();
    else root.querySelector("[data-enlarged=true] .tv-expand")?.click();
  });
  root.addEventListener("click", ({ target }) => target.closest(".tv-close") && close());
}
